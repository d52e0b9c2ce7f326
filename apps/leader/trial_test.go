package leader

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
)

// A trial runs machines on the real stack. It judges them by their leases, their
// messages and their disks, never by their fields.
type trial struct {
	w      *sim.World
	voters voter.List
	seats  []*seat
	nodes  []*node
	err    error

	// A clock runs at a rate between 1/skew and skew. Beyond maxSkew, leases may overlap.
	skew float64
	// windDown is the most that a deposed program takes to return.
	windDown time.Duration

	winners map[uint64]*node
	highest uint64                   // token
	backed  map[*simapp.Disk]backing // by each voter, through its restarts
}

type backing struct {
	to            clique.MemberID // last
	term, highest uint64
}

const maxSkew = 1.05

// A seat is one voter across its restarts.
type seat struct {
	*node
	name string
	disk *simapp.Disk
}

func (s *seat) up() bool { return s.node != nil && !s.Stopped() }

// A node is a machine behind a clock of its own.
type node struct {
	*simapp.Node
	m       *machine
	born    time.Duration
	rate    float64
	leaving bool

	token  uint64
	until  time.Duration     // in the world's time
	floors map[uint64]uint64 // for each term that it has claimed, the highest token before then
	shown  string            // the leader, as told to onChange
}

func (n *node) clock(now time.Duration) time.Duration { return time.Duration(float64(now) * n.rate) }

func (n *node) Handle(now time.Duration, ev clique.Event) { n.m.Handle(n.clock(now), ev) }

func (n *node) Tick(now time.Duration) ([]pump.Message, time.Duration, error) {
	out, deadline, err := n.m.Tick(n.clock(now))
	if deadline != pump.Never {
		deadline = time.Duration(float64(deadline)/n.rate) + 2 // for the rounding
	}
	return out, deadline, err
}

func (n *node) finish() { n.Call(func(now time.Duration) { n.m.finished(n.clock(now)) }) }

func newTrial(w *sim.World, size int) *trial {
	tr := &trial{w: w, skew: 1, winners: map[uint64]*node{}, backed: map[*simapp.Disk]backing{}}
	for i := range size {
		s := &seat{name: fmt.Sprint("v", i), disk: tr.newDisk()}
		tr.voters, tr.seats = append(tr.voters, s.name), append(tr.seats, s)
	}
	return tr
}

func (tr *trial) newDisk() *simapp.Disk {
	return simapp.NewDisk(rand.New(rand.NewPCG(tr.w.Rand.Uint64(), 0)))
}

func (tr *trial) failf(format string, args ...any) {
	tr.err = cmp.Or(tr.err, fmt.Errorf("at %v: %w", tr.w.Now(), fmt.Errorf(format, args...)))
}

// start starts a voter, or with no disk an observer. It returns nil if the disk fails.
func (tr *trial) start(host string, voters voter.List, disk *simapp.Disk, stands bool) *node {
	name, _, _ := strings.Cut(host, "/")
	n := &node{born: tr.w.Now(), rate: simapp.Pick(tr.w, 1/tr.skew, 1, tr.skew), floors: map[uint64]uint64{}}
	n.m = &machine{
		state:  state{Identity: voter.Identity{Room: "r", Name: name, Voters: voters}},
		stands: stands, span: promiseSpan(tr.w.FailAfter), log: slog.New(slog.DiscardHandler),
		onLease: func(l lease) { tr.hold(n, l) }, onChange: func(name string, _ uint64) { n.shown = name },
	}
	if disk != nil {
		if err := n.m.load(&voter.Store{Disk: disk}); err != nil {
			if !errors.Is(err, simapp.ErrDisk) {
				tr.failf("%s does not start: %w", host, err)
			}
			return nil
		}
	}
	n.Node = simapp.Start(tr.w, host, n)
	n.OnSend = func(out simapp.Message) { tr.overhear(n, disk, out) }
	tr.nodes = append(tr.nodes, n)
	return n
}

// boot starts or restarts a voter.
func (tr *trial) boot(s *seat, stands bool) {
	if s.node != nil {
		s.Crash()
	}
	if tr.w.Rand.IntN(2) == 0 {
		s.disk.LosePower()
	}
	s.node = tr.start(s.name, tr.voters, s.disk, stands)
}

// bootAll starts the voters that are down.
func (tr *trial) bootAll() {
	for _, s := range tr.seats {
		if !s.up() {
			tr.boot(s, true)
		}
	}
}

// leave stops a node as Run does.
func (tr *trial) leave(n *node) {
	n.m.stands, n.leaving = false, true
	n.finish()
	tr.w.After(n.Lag+time.Microsecond, func() {
		if !n.Stopped() {
			n.Leave()
		}
	})
}

// overhear checks that a promise is on the disk, beyond the reach of any crash, and that votes only go up.
func (tr *trial) overhear(n *node, disk *simapp.Disk, out simapp.Message) {
	msg, err := decode(out.Data)
	if err != nil || disk == nil {
		tr.failf("%s sent %x: %w", n.Name, out.Data, err)
		return
	}
	tr.w.Logf("%s sends %+v to %q", n.Name, msg, out.To)
	if _, ok := n.floors[msg.term]; !ok && msg.kind == status {
		n.floors[msg.term] = tr.highest
	}
	if msg.kind != grant {
		return
	}
	if st, _ := decodeState(disk.Certain(voter.StateFile)); st.voted < msg.term || st.promise.to != out.To || st.promise.term != msg.term {
		tr.failf("%s sent %+v, with only %+v on its disk", n.Name, msg, st)
	}
	last, winner := tr.backed[disk], tr.winners[msg.term]
	isVote := (last.to != out.To || last.term != msg.term) && (winner == nil || winner.Name != string(out.To))
	if isVote && msg.term <= last.highest {
		tr.failf("%s voted in term %d after it had backed term %d", n.Name, msg.term, last.highest)
	}
	tr.backed[disk] = backing{out.To, msg.term, max(last.highest, msg.term)}
}

func (tr *trial) leads(n *node) bool { return n.token != 0 && tr.w.Now() < n.until && !n.Stopped() }

func (tr *trial) leaders() []*node {
	return slices.DeleteFunc(slices.Clone(tr.nodes), func(n *node) bool { return !tr.leads(n) })
}

// hold judges every change of a lease.
func (tr *trial) hold(n *node, l lease) {
	tr.w.Logf("%s holds %+v", n.Name, l)
	switch timely := tr.skew <= maxSkew; {
	case l.token == 0:
		tr.w.After(time.Microsecond+tr.w.Upto(tr.windDown), n.finish)
	case l.token == n.token:
		if tr.w.Now() > n.until+time.Microsecond {
			tr.failf("%s took term %d up again after its lease had ended", n.Name, l.token)
		}
	case tr.winners[l.token] != nil:
		tr.failf("term %d went to %s and to %s", l.token, tr.winners[l.token].Name, n.Name)
	case l.token <= n.floors[l.token] || timely && l.token <= tr.highest:
		tr.failf("%s got token %d after %d", n.Name, l.token, tr.highest)
	case timely && len(tr.leaders()) > 0:
		tr.failf("%s began to lead while %s did", n.Name, tr.leaders()[0].Name)
	default:
		tr.winners[l.token], tr.highest = n, max(tr.highest, l.token)
	}
	n.token, n.until = l.token, n.born+time.Duration(float64(l.until)/n.rate)
}

func (tr *trial) running() (nodes []*node, plain []*simapp.Node) {
	for _, n := range tr.nodes {
		if !n.Stopped() {
			nodes, plain = append(nodes, n), append(plain, n.Node)
		}
	}
	return nodes, plain
}

// elect waits for one leader whom all that run know.
func (tr *trial) elect(limit time.Duration) (*node, error) {
	if !tr.w.Until(limit, func() bool {
		nodes, _ := tr.running()
		leaders := tr.leaders()
		return len(leaders) == 1 && !slices.ContainsFunc(nodes, func(n *node) bool { return n.shown != leaders[0].Host.Name })
	}) {
		return nil, cmp.Or(tr.err, fmt.Errorf("at %v: no leader that all know", tr.w.Now()))
	}
	return tr.leaders()[0], errors.Join(tr.err, tr.w.Check.Err())
}
