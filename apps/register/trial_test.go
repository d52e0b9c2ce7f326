package register

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
	"github.com/clique-mesh/clique/internal/sim"
	"github.com/clique-mesh/clique/internal/sim/simapp"
)

// A trial runs machines on the real stack. It judges them by their messages,
// their answers and their disks, never by their fields.
type trial struct {
	w      *sim.World
	voters voter.List
	seats  []*seat
	nodes  []*node
	err    error

	values    map[uint64]string // by epoch, as anybody has sent them
	winners   map[uint64]*node  // by epoch: the first to send its value
	dead      map[string]bool   // values whose Set failed for certain
	confirmed uint64            // the highest epoch of a Set that succeeded
	sets      int
}

// A seat is one voter across its restarts.
type seat struct {
	*node
	name   string
	disk   *simapp.Disk
	votes  map[uint64]clique.MemberID
	stored map[uint64]bool // epochs of values that were certain on its disk
	shown  uint64          // the highest value epoch that it has let out
}

type node struct {
	*simapp.Node
	m     *machine
	value Value // as notified
}

func newTrial(w *sim.World, size int) *trial {
	tr := &trial{w: w, values: map[uint64]string{}, winners: map[uint64]*node{}, dead: map[string]bool{}}
	for i := range size {
		s := &seat{name: fmt.Sprint("v", i), disk: simapp.NewDisk(tr.rand()), votes: map[uint64]clique.MemberID{}, stored: map[uint64]bool{}}
		tr.voters, tr.seats = append(tr.voters, s.name), append(tr.seats, s)
	}
	return tr
}

func (tr *trial) rand() *rand.Rand { return rand.New(rand.NewPCG(tr.w.Rand.Uint64(), 0)) }

func (tr *trial) failf(format string, args ...any) {
	tr.err = cmp.Or(tr.err, fmt.Errorf("at %v: %w", tr.w.Now(), fmt.Errorf(format, args...)))
}

func (tr *trial) start(host string, cfg Config, st state, store *voter.Store) *node {
	n := &node{}
	cfg.Logger = slog.New(slog.DiscardHandler)
	n.m = newMachine(cfg, st, store, tr.rand(), func(v Value) {
		if v.Epoch <= n.value.Epoch || tr.values[v.Epoch] != "" && tr.values[v.Epoch] != string(v.Data) {
			tr.failf("%s went from %d to %q of epoch %d", n.Name, n.value.Epoch, v.Data, v.Epoch)
		}
		n.value = v
	})
	n.Node = simapp.Start(tr.w, host, n.m)
	n.OnSend = func(out simapp.Message) { tr.overhear(n, out) }
	tr.nodes = append(tr.nodes, n)
	return n
}

func (tr *trial) client() *node {
	return tr.start(fmt.Sprint("c", len(tr.nodes)), Config{}, state{}, nil)
}

// boot starts or restarts a voter, unless its disk fails.
func (tr *trial) boot(s *seat, cfg Config) {
	if s.node != nil {
		s.Crash()
	}
	if tr.w.Rand.IntN(2) == 0 {
		s.disk.LosePower()
	}
	disk := &voter.Store{Disk: s.disk, Path: s.name}
	st, err := load(disk, state{Identity: voter.Identity{Room: "r", Name: s.name, Voters: tr.voters}})
	if err == nil {
		s.node = tr.start(s.name, cfg, st, disk)
	} else if !errors.Is(err, simapp.ErrDisk) {
		tr.failf("%s does not start: %w", s.name, err)
	}
}

// certain is the state that would survive the worst loss of power. Damage counts as nothing stored.
func (s *seat) certain() state {
	st, _ := decodeState(s.disk.Certain(voter.StateFile))
	return st
}

func (s *seat) up() bool { return s.node != nil && !s.Stopped() }

// bootAll starts the voters that are down.
func (tr *trial) bootAll(cfg Config) {
	for _, s := range tr.seats {
		if !s.up() {
			tr.boot(s, cfg)
		}
	}
}

func (tr *trial) overhear(n *node, out simapp.Message) {
	msg, err := decode(out.Data)
	if err != nil {
		tr.failf("%s sent nonsense: %w", n.Name, err)
	}
	tr.w.Logf("%s sends %+v to %q", n.Name, msg, out.To)
	if msg.kind == update && msg.valueEpoch > 0 && msg.list == tr.voters.Digest() {
		tr.announced(n, msg)
	}
	if i := slices.IndexFunc(tr.seats, func(s *seat) bool { return s.node == n }); i >= 0 {
		tr.promised(tr.seats[i], msg, out.To)
	}
}

// announced checks that an epoch has one winner, whom a majority elected.
func (tr *trial) announced(n *node, msg message) {
	epoch, data := msg.valueEpoch, string(msg.data)
	if tr.winners[epoch] == nil {
		tr.winners[epoch], tr.values[epoch] = n, data
		// A voter's own vote is not sent, and it may announce only after a restart.
		votes := 0
		for _, s := range tr.seats {
			if to, sent := s.votes[epoch]; s.node == n && !sent || strings.Split(string(to), ".")[0] == n.Host.Name {
				votes++
			}
		}
		if votes < tr.voters.Majority() {
			tr.failf("%s took epoch %d with %d votes", n.Name, epoch, votes)
		}
	}
	if tr.values[epoch] != data || msg.voters == nil && tr.winners[epoch] != n {
		tr.failf("epoch %d has two winners: %q, and %q of %s", epoch, tr.values[epoch], data, n.Name)
	}
	if tr.dead[data] {
		tr.failf("%q went out after its Set had given up", data)
	}
}

// promised checks that a voter's message relies only on what no crash can undo.
func (tr *trial) promised(s *seat, msg message, to clique.MemberID) {
	disk := s.certain()
	if msg.epoch > disk.epoch || msg.valueEpoch > disk.value.Epoch || msg.kind == youHaveMyVote && msg.arg > disk.voted {
		tr.failf("%s sent %+v, with only %+v on its disk", s.name, msg, disk)
	}
	if msg.kind == youHaveMyVote {
		if first, voted := s.votes[msg.arg]; voted {
			tr.failf("%s voted for %s and %s in epoch %d", s.name, first, to, msg.arg)
		}
		s.votes[msg.arg] = to
	}
	if msg.kind == update {
		if msg.valueEpoch < s.shown {
			tr.failf("the value of %s went back from epoch %d to %d", s.name, s.shown, msg.valueEpoch)
		}
		s.shown, s.stored[disk.value.Epoch] = msg.valueEpoch, true
	}
}

// A call is a Set or Get, and its outcome.
type call struct {
	done bool
	Value
	err error
}

func (tr *trial) call(n *node, req *request, start func(*request), timeout time.Duration, judge func(*call)) *call {
	c := &call{}
	req.answer = func(v Value, err error) {
		tr.w.Logf("%s answers %q with %d, %v", n.Name, req.data, v.Epoch, err)
		if c.done {
			tr.failf("%s answered twice", n.Name)
		}
		*c = call{true, v, err}
		judge(c)
	}
	n.Call(func(time.Duration) { start(req) })
	tr.w.After(timeout, func() { n.Call(func(time.Duration) { n.m.cancel(req) }) })
	return c
}

// set sets a value that no other call does.
func (tr *trial) set(n *node, timeout time.Duration) *call {
	tr.sets++
	data := fmt.Sprint("value ", tr.sets)
	return tr.call(n, &request{data: []byte(data)}, n.m.set, timeout, func(c *call) {
		if c.err != nil {
			tr.dead[data] = !errors.Is(c.err, ErrUncertain)
			if tr.dead[data] && slices.Contains(slices.Collect(maps.Values(tr.values)), data) {
				tr.failf("%q is out, but its Set says %w", data, c.err)
			}
			return
		}
		stored := slices.DeleteFunc(slices.Clone(tr.seats), func(s *seat) bool {
			return !s.stored[c.Epoch] && s.certain().value.Epoch != c.Epoch
		})
		if len(stored) < tr.voters.Majority() {
			tr.failf("%q succeeded on %d disks", data, len(stored))
		}
		tr.confirmed = max(tr.confirmed, c.Epoch)
	})
}

func (tr *trial) get(n *node, timeout time.Duration) *call {
	confirmed := tr.confirmed
	return tr.call(n, &request{}, n.m.get, timeout, func(c *call) {
		if c.err == nil && c.Epoch < confirmed {
			tr.failf("%s got epoch %d from a majority, after %d was set", n.Name, c.Epoch, confirmed)
		}
	})
}

func (tr *trial) wait(c *call) *call {
	if !tr.w.Until(5*time.Minute, func() bool { return c.done }) {
		c.err = errors.New("no answer")
	}
	return c
}

func (tr *trial) running() (nodes []*node, plain []*simapp.Node) {
	for _, n := range tr.nodes {
		if !n.Stopped() {
			nodes, plain = append(nodes, n), append(plain, n.Node)
		}
	}
	return nodes, plain
}

// converge demands that all who run come to one value, no older than any that was confirmed.
func (tr *trial) converge() error {
	nodes, _ := tr.running()
	if !tr.w.Until(time.Minute, func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool {
			return n.value.Epoch != nodes[0].value.Epoch || n.value.Epoch < tr.confirmed
		})
	}) {
		tr.failf("the values did not converge")
	}
	return errors.Join(tr.err, tr.w.Check.Err())
}
