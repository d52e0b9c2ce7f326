package jitterbug

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// A tally is the swarms' data: how many turns each node has taken. Whatever a
// merge or a pass drops shows as a count that falls.
type tally [64]uint32

func parseTally(data []byte) (t tally) {
	_, _ = binary.Decode(data, binary.BigEndian, t[:]) // no data is no turns
	return t
}

func (t tally) bytes() []byte {
	b, _ := binary.Append(nil, binary.BigEndian, t[:])
	return b
}

func (t tally) merge(u tally) tally {
	for i := range t {
		t[i] = max(t[i], u[i])
	}
	return t
}

func (t tally) covers(u tally) bool { return t.merge(u) == t }

// A witness sees one node only through its Config, as an application does.
type witness struct {
	Status
	tally tally
	turns int
	last  time.Duration // its latest turn
}

// A trial is what both swarms share.
type trial struct {
	w         *sim.World
	hold      time.Duration
	lose      int
	witnesses []*witness
	err       error
}

func (tr *trial) failf(format string, args ...any) {
	tr.err = cmp.Or(tr.err, fmt.Errorf("at %v: %w", tr.w.Now(), fmt.Errorf(format, args...)))
}

func (tr *trial) rand() *rand.Rand { return rand.New(rand.NewPCG(tr.w.Rand.Uint64(), 0)) }

// config returns a new node's, and holds it to the invariant that its data never goes back.
func (tr *trial) config(also func(Status)) (Config, *witness) {
	i, wit := len(tr.witnesses), &witness{}
	tr.witnesses = append(tr.witnesses, wit)
	cfg, _ := Config{
		Hold: tr.hold, Lose: tr.lose,
		Next: func(data []byte) []byte {
			t := parseTally(data)
			t[i]++
			return t.bytes()
		},
		Merge: func(ours, theirs []byte) []byte { return parseTally(ours).merge(parseTally(theirs)).bytes() },
		Observe: func(s Status) {
			t := parseTally(s.Data)
			if tr.w.Trace != nil {
				tr.w.Logf("node %d is %s of %d, token %d, turn %v, %v", i, s.State, s.Nodes, s.Token, s.Turn, t[:len(tr.witnesses)])
			}
			if !t.covers(wit.tally) {
				tr.failf("node %d lost progress", i)
			}
			if wit.Status, wit.tally = s, t; s.Turn {
				wit.turns++
				wit.last = tr.w.Now()
			}
			also(s)
		},
	}.complete()
	return cfg, wit
}

// converge demands that these nodes all get all that any of them has, and take turns with one token.
func (tr *trial) converge(limit time.Duration, nodes []*witness) error {
	var all tally
	for _, n := range nodes {
		all = all.merge(n.tally)
	}
	since := tr.w.Now()
	behind := func(n *witness) bool { return !n.tally.covers(all) || n.last <= since || n.Token != nodes[0].Token }
	if !tr.w.Until(limit, func() bool { return !slices.ContainsFunc(nodes, behind) }) {
		tr.failf("no one ring with all the progress after %v of calm", limit)
	}
	return tr.err
}

// A roomTrial runs nodes on the real stack.
type roomTrial struct {
	trial
	nodes []*roomNode
	// Breaches are kept by view: members that part may disagree on its last moments.
	breaches []breach
	latest   map[reign]turn
}

type roomNode struct {
	*simapp.Node
	*witness
	view string // that of its Status
}

type reign struct {
	view  string
	token int32
}

type turn struct {
	node  *roomNode
	tally tally
}

type breach struct {
	view string
	a, b *roomNode
	what string
}

func newRoomTrial(w *sim.World, hold time.Duration) *roomTrial {
	return &roomTrial{trial: trial{w: w, hold: hold}, latest: map[reign]turn{}}
}

func (tr *roomTrial) start(host string) *roomNode {
	n := &roomNode{}
	cfg, wit := tr.config(func(s Status) { tr.observe(n, s) })
	n.witness, n.Node = wit, simapp.Start(tr.w, host, newRoom(cfg, tr.rand()))
	tr.nodes = append(tr.nodes, n)
	return n
}

func (tr *roomTrial) observe(n *roomNode, s Status) {
	n.view = n.View().ID
	for _, other := range tr.nodes {
		if s.State == Leader && other != n && other.State == Leader && other.view == n.view {
			tr.breaches = append(tr.breaches, breach{n.view, n, other, "both held a token"})
		}
	}
	if key := (reign{n.view, s.Token}); s.Turn {
		if before := tr.latest[key]; !n.tally.covers(before.tally) {
			tr.breaches = append(tr.breaches, breach{n.view, n, before.node, "took turns that do not follow each other"})
		}
		tr.latest[key] = turn{n, n.tally}
	}
}

// next names the view that n read after this one.
func (n *roomNode) next(view string) string {
	i := slices.IndexFunc(n.Views, func(v sim.View) bool { return v.ID == view })
	switch {
	case i+1 < len(n.Views):
		return n.Views[i+1].ID
	case n.Stopped():
		return "the end of " + n.Name
	}
	return "none yet"
}

func (tr *roomTrial) verdict() error {
	for _, b := range tr.breaches {
		if b.a.next(b.view) == b.b.next(b.view) {
			tr.failf("in view %s, %s and %s %s", b.view, b.a.Name, b.b.Name, b.what)
		}
	}
	for _, n := range tr.nodes {
		tr.err = cmp.Or(tr.err, n.Err)
	}
	return errors.Join(tr.err, tr.w.Check.Err())
}

func (tr *roomTrial) running() (nodes []*simapp.Node, witnesses []*witness) {
	for _, n := range tr.nodes {
		if !n.Stopped() {
			nodes, witnesses = append(nodes, n.Node), append(witnesses, n.witness)
		}
	}
	return nodes, witnesses
}

// TestSwarm runs the ring in a room, on the real stack, under every kind of fault.
func TestSwarm(t *testing.T) {
	tier.Long(t)
	simapp.Swarm(t, "./apps/jitterbug", func(w *sim.World) error {
		tr := newRoomTrial(w, simapp.Pick(w, 20*time.Millisecond, 200*time.Millisecond))
		tr.lose = simapp.Pick(w, 0, 0, 2, 10)
		simapp.Weather(w)
		hosts, lag := 2+w.Rand.IntN(6), simapp.Pick(w, 0, 300*time.Millisecond)
		start := func(host int) { tr.start(fmt.Sprint("h", host)).Lag = w.Upto(lag) }
		for host := range hosts {
			start(host)
		}
		if w.Rand.IntN(4) == 0 {
			w.Start("stranger") // in the view, but no part of the ring
		}
		for range 12 {
			w.Run(w.Upto(3 * time.Second))
			nodes, _ := tr.running()
			switch fault := w.Rand.IntN(8); {
			case fault == 0:
				start(w.Rand.IntN(hosts + 1))
			case fault == 1 && len(nodes) > 1:
				simapp.Pick(w, nodes...).Crash()
			default:
				simapp.Disturb(w, nodes)
			}
		}
		nodes, witnesses := tr.running()
		if err := simapp.Calm(w, nodes); err != nil {
			return err
		}
		_ = tr.converge(2*time.Minute, witnesses) // part of the verdict
		return tr.verdict()
	})
}
