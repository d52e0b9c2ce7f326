package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

const (
	envelopeVersion = 1
	// maxOutbox bounds the messages that wait for the window. The worst election
	// fits: every wave explores and answers every neighbour.
	maxOutbox = 2 * clique.MaxMembers * clique.MaxMembers
	// busyOutbox is where commands are refused.
	busyOutbox = 4096
)

// An envelope is a message as it travels between members.
type envelope struct {
	Version int    `json:"lab"`
	View    string `json:"view"`
	Type    string `json:"type"`
	Payload string `json:"payload"`
}

// memberName carries a node's id in its member's name, so that a view says who is who.
func memberName(name string, id int) string { return fmt.Sprintf("%s#%d", name, id) }

func nodeOf(m clique.Member) (id int, ok bool) {
	i := strings.LastIndexByte(m.Name, '#')
	id, ok = number(m.Name[i+1:])
	return id, ok && i >= 0
}

// A runner ties a node to a member. It reads and sends on two goroutines, so a
// full window never stops its reading.
type runner struct {
	group *clique.Group
	log   *slog.Logger
	// observe is told of each input, under the lock: how many messages it used up
	// and caused, and what the node learned.
	observe func(used, caused int, events []event)

	mu      sync.Mutex
	node    *node
	members map[int]clique.MemberID
	outbox  []parcel // the first is being sent
	filled  chan struct{}
	emptied chan struct{}
}

type parcel struct {
	to clique.MemberID
	envelope
}

func newRunner(g *clique.Group, n *node, log *slog.Logger, observe func(used, caused int, events []event)) *runner {
	n.restartElection()
	return &runner{
		group: g, node: n, log: log, observe: observe,
		filled: make(chan struct{}, 1), emptied: make(chan struct{}, 1),
	}
}

// run returns once the member is closed.
func (r *runner) run() {
	ctx, cancel := context.WithCancel(context.Background())
	var sender sync.WaitGroup
	defer sender.Wait()
	defer cancel()
	sender.Go(func() { r.sendAll(ctx) })
	for {
		ev, err := r.group.Recv(ctx)
		if err != nil {
			return
		}
		r.mu.Lock()
		switch ev := ev.(type) {
		case *clique.View:
			r.enter(ev)
			r.collect(0)
		case *clique.Message:
			r.receive(ev)
			r.collect(1)
		}
		r.mu.Unlock()
	}
}

func (r *runner) enter(v *clique.View) {
	before := r.members
	r.members = map[int]clique.MemberID{}
	var fresh []int
	for _, m := range v.Members {
		id, ok := nodeOf(m)
		if !ok {
			continue
		}
		if _, taken := r.members[id]; taken {
			// Usually a restart that the view has yet to notice. All ignore the same one.
			r.log.Warn("two members claim one node id; one of them is ignored", "node", id)
			continue
		}
		r.members[id] = m.ID
		if before[id] != m.ID || slices.Contains(v.Joined, m) {
			fresh = append(fresh, id)
		}
	}
	r.node.enter(string(v.ID), slices.Sorted(maps.Keys(r.members)), fresh)
}

func (r *runner) receive(m *clique.Message) {
	from, ok := nodeOf(m.From)
	if !ok || !m.Direct || r.members[from] != m.From.ID {
		return // not the lab's
	}
	var e envelope
	var err error
	switch {
	case len(m.Data) > maxRequest || json.Unmarshal(m.Data, &e) != nil || e.Version != envelopeVersion || len(e.Payload) > maxPayload:
		err = errors.New("not a lab message of this version")
	case !slices.Contains(r.node.neighbours, from):
		err = errors.New("not a neighbour: do all nodes have the same graph?")
	default:
		err = r.node.handle(message{from, e.View, e.Type, e.Payload})
	}
	if err != nil {
		r.log.Warn("dropped a message", "from", from, "error", err)
	}
}

// command hands the node a message from outside the room.
func (r *runner) command(from int, kind, payload string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.outbox) >= busyOutbox {
		return errors.New("the node is busy; try again")
	}
	defer r.collect(0)
	return r.node.handle(message{from, r.node.view, kind, payload})
}

// collect takes the node's output. The caller holds the lock.
func (r *runner) collect(used int) {
	n := r.node
	if room := maxOutbox - len(r.outbox); len(n.out) > room {
		r.log.Warn("dropped messages: too many wait to be sent", "count", len(n.out)-room)
		n.out = n.out[:room]
	}
	r.observe(used, len(n.out), n.events)
	for _, m := range n.out {
		r.outbox = append(r.outbox, parcel{r.members[m.peer], envelope{envelopeVersion, m.view, m.kind, m.payload}})
		signal(r.filled)
	}
	n.out, n.events = n.out[:0], nil
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *runner) sendAll(ctx context.Context) {
	for ctx.Err() == nil {
		p, ok := r.peek()
		if !ok {
			signal(r.emptied)
			select {
			case <-r.filled:
			case <-ctx.Done():
			}
			continue
		}
		data, err := json.Marshal(p.envelope)
		if err == nil {
			_, err = r.group.SendWith(ctx, data, clique.Options{To: p.to})
		}
		switch {
		case errors.Is(err, clique.ErrBacklog):
			time.Sleep(10 * time.Millisecond) // for run to catch up
			continue
		case errors.Is(err, clique.ErrClosed) || ctx.Err() != nil:
			return
		case err != nil && !errors.Is(err, clique.ErrNotMember): // the next view tells the node of that
			r.log.Warn("cannot send", "error", err)
		}
		r.mu.Lock()
		r.outbox = r.outbox[1:]
		r.mu.Unlock()
	}
}

func (r *runner) peek() (parcel, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.outbox) == 0 {
		return parcel{}, false
	}
	return r.outbox[0], true
}

// leave sends what the node has produced, and leaves once the others have it.
func (r *runner) leave(ctx context.Context) error {
	for _, more := r.peek(); more; _, more = r.peek() {
		select {
		case <-r.emptied:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return r.group.Leave(ctx)
}
