package lab

import (
	"fmt"
	"slices"
	"strings"
)

// maxRumors is how many a node remembers. It forgets the oldest.
const maxRumors = 1024

// rumors are told apart by their whole payload, THRESHOLD;TEXT.
type rumors struct {
	known map[string]*rumor
	order []string
}

type rumor struct {
	tellers []int // distinct neighbours, the one that it first came from first
	trusted bool
}

func parseRumor(payload string) (threshold int, err error) {
	head, _, found := strings.Cut(payload, ";")
	threshold, ok := number(head)
	if !found || !ok || threshold < 1 {
		return 0, fmt.Errorf("payload: RUMOR takes THRESHOLD;TEXT with a threshold of 1 or more, not %.40q", payload)
	}
	return threshold, nil
}

// startRumor makes this node the origin, which trusts what it says.
func (n *node) startRumor(payload string) {
	if n.rumors.known[payload] == nil {
		n.hear(outside, payload, 0)
	}
}

// hear forwards a new rumor to all but its source. So each node but the origin
// saves one of its edges, and a rumor costs 2m - (n - 1) messages.
func (n *node) hear(from int, payload string, threshold int) {
	r := n.rumors.known[payload]
	if r == nil {
		r = n.rumors.add(payload)
		heard := event{Event: "heard", Rumor: payload}
		if from != outside {
			heard.From = &from
		}
		n.report(heard)
		for _, id := range n.present {
			if id != from {
				n.send(id, typeRumor, payload)
			}
		}
	}
	if from != outside && !slices.Contains(r.tellers, from) {
		r.tellers = append(r.tellers, from)
	}
	if !r.trusted && len(r.tellers) >= threshold {
		r.trusted = true
		n.report(event{Event: "trusted", Rumor: payload})
	}
}

func (rs *rumors) add(payload string) *rumor {
	if rs.known == nil {
		rs.known = map[string]*rumor{}
	}
	if len(rs.order) == maxRumors {
		delete(rs.known, rs.order[0])
		rs.order = rs.order[1:]
	}
	rs.known[payload], rs.order = &rumor{}, append(rs.order, payload)
	return rs.known[payload]
}
