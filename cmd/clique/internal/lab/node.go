package lab

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The types of message.
const (
	typeControl   = "CONTROL"
	typeDiscovery = "DISCOVERY"
	typeRumor     = "RUMOR"
	typeConsensus = "CONSENSUS"
)

// outside is the source of a message that comes from no neighbour.
const outside = -1

// A message passes between neighbours, or comes in through the control port.
type message struct {
	peer          int    // the source, or of an outgoing one the addressee
	view          string // that its sender was in
	kind, payload string
}

// A node is the pure state of one vertex. After each input, its driver takes out and events.
type node struct {
	id         int
	neighbours []int
	prefers    int // its value when an agreement begins
	maxRounds  int // of an agreement that it leads; 0 for no agreement

	view    string
	present []int // the neighbours that are in the view
	active  []int // those of them that have said HELLO

	started, stopping bool
	candidate         bool

	rumors    rumors
	election  election
	agreement agreement

	out    []message
	events []event
}

func (n *node) send(to int, kind, payload string) {
	n.out = append(n.out, message{to, n.view, kind, payload})
}

func (n *node) report(e event) { n.events = append(n.events, e) }

// enter starts a view. nodes are all that are in it, and fresh those that do not come from our last.
func (n *node) enter(view string, nodes, fresh []int) {
	n.view = view
	n.present = slices.DeleteFunc(slices.Clone(n.neighbours), func(id int) bool { return !slices.Contains(nodes, id) })
	n.active = slices.DeleteFunc(n.active, func(id int) bool { return !slices.Contains(nodes, id) || slices.Contains(fresh, id) })
	n.report(event{Event: "view", Nodes: nodes})
	for _, id := range n.present {
		if n.started && slices.Contains(fresh, id) {
			n.send(id, typeDiscovery, "HELLO")
		}
	}
	n.restartElection()
}

// handle takes one message. One that it refuses changes nothing.
func (n *node) handle(m message) error {
	act, err := n.parse(m)
	if err == nil {
		act()
	}
	return err
}

// parse checks a message, and returns what to do about it.
func (n *node) parse(m message) (act func(), err error) {
	if !slices.Contains(n.neighbours, m.peer) {
		m.peer = outside
	}
	switch m.kind {
	case typeControl:
		return n.parseControl(m)
	case typeDiscovery:
		if m.payload != "HELLO" {
			return nil, fmt.Errorf("payload: DISCOVERY takes HELLO, not %.40q", m.payload)
		}
		return func() { n.greeted(m.peer) }, n.needNeighbour(m)
	case typeRumor:
		threshold, err := parseRumor(m.payload)
		return func() { n.hear(m.peer, m.payload, threshold) }, err
	case typeConsensus:
		return n.parseConsensus(m)
	}
	return nil, fmt.Errorf("type: want CONTROL, DISCOVERY, RUMOR or CONSENSUS, not %.40q", m.kind)
}

func (n *node) needNeighbour(m message) error {
	if m.peer == outside {
		return fmt.Errorf("src_uid: only a neighbour may send %.40q, and node %d has %s", m.payload, n.id, some(n.neighbours))
	}
	return nil
}

func (n *node) parseControl(m message) (act func(), err error) {
	switch op, rest, _ := strings.Cut(m.payload, " "); {
	case m.payload == "STARTUP":
		return n.startUp, nil
	case m.payload == "STATUS":
		return func() {}, nil // the control port answers it
	case m.payload == "SHUTDOWN":
		return func() { n.stopping = true }, nil
	case op == "DISTRIBUTE":
		kind, payload, _ := strings.Cut(rest, " ")
		return n.parseDistribute(kind, payload)
	}
	return nil, fmt.Errorf("payload: CONTROL takes STARTUP, STATUS, SHUTDOWN or DISTRIBUTE TYPE PAYLOAD, not %.40q", m.payload)
}

func (n *node) parseDistribute(kind, payload string) (act func(), err error) {
	if kind == typeControl && strings.HasPrefix(payload, "DISTRIBUTE") {
		return nil, errors.New("payload: DISTRIBUTE cannot be nested") // each level would multiply the messages
	}
	// Refuse here what a neighbour would refuse from us.
	neighbour := node{neighbours: []int{n.id}}
	if _, err := neighbour.parse(message{peer: n.id, kind: kind, payload: payload}); err != nil {
		return nil, fmt.Errorf("payload: cannot DISTRIBUTE that: %w", err)
	}
	if kind == typeRumor {
		return func() { n.startRumor(payload) }, nil
	}
	return func() {
		for _, id := range n.present {
			n.send(id, kind, payload)
		}
	}, nil
}

func (n *node) startUp() {
	n.started = true
	for _, id := range n.present {
		n.send(id, typeDiscovery, "HELLO")
	}
}

func (n *node) greeted(from int) {
	if !slices.Contains(n.active, from) {
		n.active = append(n.active, from)
		n.report(event{Event: "active", From: &from})
	}
}

// remove reports whether id was there.
func remove(ids *[]int, id int) bool {
	i := slices.Index(*ids, id)
	if i >= 0 {
		*ids = slices.Delete(*ids, i, i+1)
	}
	return i >= 0
}
