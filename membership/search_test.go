package membership

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/tier"
	"github.com/clique-mesh/clique/internal/wire"
)

var deep = flag.Bool("deep", false, "search with the larger bounds")

// Bounds make a search finite. Within them it tries everything: any frame that
// has ever been sent may reach any member at any point, again, or never. So each
// member's crash at each point is among the runs. The members' clocks are unrelated.
type bounds struct {
	timeouts int // in all: a member waits out FailAfter and hears any subset of the rest, so it may suspect falsely
	pauses   int // in all: a member waits long enough for retries and gathering
	views    int // that a member installs before it takes no further step
}

func TestEveryInterleaving(t *testing.T) {
	tier.Long(t)
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	a, b, c := wire.Only(0), wire.Only(1), wire.Only(2)
	ab, abc := a.Or(b), wire.Everyone(3)
	for _, s := range []struct {
		name        string
		views       [3]wire.Set
		leaves      bool // c says BYE at the start
		quick, deep bounds
	}{
		{"one view of three", [3]wire.Set{abc, abc, abc}, false, bounds{2, 0, 1}, bounds{2, 1, 1}},
		{"one of three leaves", [3]wire.Set{abc, abc, abc}, true, bounds{2, 0, 1}, bounds{2, 1, 1}},
		{"two and one merge", [3]wire.Set{ab, ab, c}, false, bounds{1, 1, 1}, bounds{2, 1, 1}},
		{"three merge", [3]wire.Set{a, b, c}, false, bounds{0, 1, 1}, bounds{1, 1, 1}},
	} {
		for version := wire.Version1; version <= wire.Latest; version++ {
			t.Run(fmt.Sprint(s.name, ", version ", version), func(t *testing.T) {
				search := &search{bounds: s.quick, views: s.views, leaves: s.leaves, version: version, known: map[[32]byte]*local{}}
				if *deep {
					search.bounds = s.deep
				}
				if err := search.run(); err != nil {
					t.Fatal(err)
				}
				t.Logf("%+v: %d states from %d of single members; %d different endings; %d recoveries from a crash",
					search.bounds, len(search.seen), len(search.known), len(search.endings), search.recoveries)
				if len(search.endings) < 4 {
					t.Error("the bounds let hardly anything happen")
				}
			})
		}
	}
}

// An input is one thing that can happen to a member.
type input struct {
	message string
	wait    time.Duration
	silent  wire.Set
	// With neither, the first view's one packet arrives.
}

// A local is a state of one member. It is reached again by replaying its history.
type local struct {
	id               int32
	member           int
	history          []input
	sent             []string
	sentID           int32 // equal for equal frames
	steps            []step
	timeouts, pauses int
	next             map[input]*local
}

type state [3]*local

type search struct {
	bounds
	views      [3]wire.Set
	leaves     bool
	version    wire.Version
	known      map[[32]byte]*local
	seen       map[[3]int32]struct{}
	sentIDs    map[string]int32
	moves      map[position][]*local
	endings    map[string]bool
	recoveries int
}

func (s *search) replay(member int, history []input) *node {
	n := newNode(member, s.views[member], s.version)
	if s.leaves && member == 2 {
		n.m.Leave(0)
		n.tick()
	}
	for _, in := range history {
		switch {
		case in.message != "":
			n.receive(in.message)
		case in.wait > 0:
			n.wait(in.wait, in.silent)
		default:
			n.accept()
			n.tick()
		}
	}
	return n
}

func (s *search) intern(member int, history []input) *local {
	n := s.replay(member, history)
	fingerprint := n.fingerprint()
	if len(n.steps) >= s.bounds.views { // it takes no further step, so only what it has done matters
		fingerprint = fmt.Sprint(member, n.now, n.holds, n.steps, n.sent)
	}
	key := sha256.Sum256([]byte(fingerprint))
	if s.known[key] == nil {
		sent := strings.Join(n.sent, "")
		if s.sentIDs[sent] == 0 {
			s.sentIDs[sent] = int32(len(s.sentIDs) + 1)
		}
		s.known[key] = &local{
			id: int32(len(s.known)), member: member, history: history, sent: n.sent, steps: n.steps,
			timeouts: int(n.now / failAfter), pauses: int(n.now % failAfter / pause),
			sentID: s.sentIDs[sent], next: map[input]*local{},
		}
	}
	return s.known[key]
}

const pause = failAfter / 10

func (s *search) after(l *local, in input) *local {
	if l.next[in] == nil {
		l.next[in] = s.intern(l.member, append(slices.Clip(l.history), in))
	}
	return l.next[in]
}

// A position is all that a member's next steps depend on.
type position struct {
	local             int32
	sent              [2]int32 // by the other two
	mayPause, mayWait bool
}

// successors returns the states that one member can reach by a step that the others could
// notice. Frames stay available for ever, so the steps that send nothing new can all wait
// until just before such a one, and their interleavings need not be told apart.
func (s *search) successors(at state, i int) []*local {
	l, x, y := at[i], at[(i+1)%3], at[(i+2)%3]
	if len(l.steps) >= s.bounds.views || s.leaves && i == 2 {
		return nil
	}
	pos := position{
		l.id, [2]int32{x.sentID, y.sentID},
		l.pauses+x.pauses+y.pauses < s.pauses, l.timeouts+x.timeouts+y.timeouts < s.timeouts,
	}
	next, ok := s.moves[pos]
	if ok {
		return next
	}
	inputs := s.inputs(pos, i, slices.Concat(x.sent, y.sent))
	reached := map[*local]bool{l: true}
	for quiet := []*local{l}; len(quiet) > 0; quiet = quiet[1:] {
		for _, in := range inputs {
			switch to := s.after(quiet[0], in); {
			case reached[to]:
			case to.sentID == l.sentID && len(to.steps) == len(l.steps) && in.wait == 0:
				reached[to], quiet = true, append(quiet, to)
			default:
				reached[to], next = true, append(next, to)
			}
		}
	}
	s.moves[pos] = next
	return next
}

func (*search) inputs(pos position, member int, messages []string) []input {
	inputs := []input{{}}
	for _, message := range messages {
		inputs = append(inputs, input{message: message})
	}
	if pos.mayPause {
		inputs = append(inputs, input{wait: pause})
	}
	for silent := uint64(0); pos.mayWait && silent < 8; silent++ {
		if silent&(1<<member) == 0 {
			inputs = append(inputs, input{wait: failAfter, silent: wire.Set{silent}})
		}
	}
	return inputs
}

func (s *search) run() error {
	s.seen, s.endings = map[[3]int32]struct{}{}, map[string]bool{}
	s.sentIDs, s.moves = map[string]int32{}, map[position][]*local{}
	for stack := []state{{s.intern(0, nil), s.intern(1, nil), s.intern(2, nil)}}; len(stack) > 0; {
		at := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for i := range at {
			for _, l := range s.successors(at, i) {
				to := at
				to[i] = l
				key := [3]int32{to[0].id, to[1].id, to[2].id}
				if _, ok := s.seen[key]; ok {
					continue
				}
				s.seen[key], stack = struct{}{}, append(stack, to)
				if err := s.judge(to, len(l.steps) > len(at[i].steps)); err != nil {
					return fmt.Errorf("%w\n%s", err, describeState(to))
				}
			}
		}
	}
	return nil
}

// judge checks safety whenever a view is installed. Liveness needs a run of its
// own, so it is tried from each new ending and from a sample of the other states.
func (s *search) judge(at state, installed bool) error {
	probe := len(s.seen)%(1+len(s.seen)/50) == 0 && len(s.seen)%4 == 0
	if installed {
		if err := safe([3][]step{at[0].steps, at[1].steps, at[2].steps}); err != nil {
			return err
		}
		ending := ""
		for _, l := range at {
			for _, st := range l.steps {
				ending += fmt.Sprint(st.members, st.delivered)
			}
			ending += "|"
		}
		probe, s.endings[ending] = probe || !s.endings[ending], true
	}
	for crashed := 0; probe && crashed < 3; crashed++ {
		if s.leaves && crashed != 2 {
			continue
		}
		if s.recoveries++; !s.recovers(at, crashed) {
			return fmt.Errorf("the others do not end in one view if %s crashes now", cast[crashed].Name)
		}
	}
	return nil
}

func safe(steps [3][]step) error {
	for i := range steps {
		for _, mine := range steps[i] {
			if mine.tookBack || !strings.Contains(mine.members, cast[i].Name) {
				return errors.New("a member installs a view without itself, or whose cut it has not delivered")
			}
			for j := range i {
				for _, theirs := range steps[j] {
					if err := compatible(i, j, mine, theirs); err != nil {
						return fmt.Errorf("%s and %s %w", cast[i].Name, cast[j].Name, err)
					}
				}
			}
		}
	}
	return nil
}

func compatible(i, j int, a, b step) error {
	same := a.from == b.from
	switch {
	case a.to == b.to && a.members != b.members:
		return errors.New("have two member lists for one view")
	case a.to == b.to && (a.together.Has(j) != same || b.together.Has(i) != same):
		return errors.New("are wrong about who comes from the same view")
	case a.to == b.to && same && a.delivered != b.delivered:
		return errors.New("step together having delivered different messages")
	case a.to != b.to && same && a.together.Has(j) && b.together.Has(i) && !a.parted.Has(j) && !b.parted.Has(i):
		return errors.New("step apart, though neither has ever agreed to drop the other")
	}
	return nil
}

// recovers runs the two survivors on a perfect network.
func (s *search) recovers(at state, crashed int) bool {
	x, y := at[(crashed+1)%3], at[(crashed+2)%3]
	nodes := []*node{s.replay(x.member, x.history), s.replay(y.member, y.history)}
	for range 20 * failAfter / pause {
		for i, n := range nodes {
			other := nodes[1-i]
			if n.wants && other.holds {
				n.accept()
			}
			n.hello(n.m.view)
			n.wait(pause, wire.Everyone(3))
		}
		for round := 0; round < 20 && len(nodes[0].sent)+len(nodes[1].sent) > 0; round++ {
			for i, n := range nodes {
				sent := n.sent
				n.sent = nil
				for _, message := range sent {
					nodes[1-i].receive(message)
				}
			}
		}
		if nodes[0].view == nodes[1].view && len(nodes[0].m.view.Members) == 2 && !nodes[0].frozen && !nodes[1].frozen {
			var steps [3][]step
			steps[x.member], steps[y.member], steps[crashed] = nodes[0].steps, nodes[1].steps, at[crashed].steps
			return safe(steps) == nil
		}
	}
	return false
}

func describeState(at state) string {
	var b strings.Builder
	for _, l := range at {
		fmt.Fprintf(&b, "%s:", cast[l.member].Name)
		for _, in := range l.history {
			switch {
			case in.message != "":
				fmt.Fprintf(&b, " %v%x from %d;", wire.Kind(in.message[wire.HeaderSize]), in.message[wire.HeaderSize+2:], in.message[8])
			case in.wait > 0:
				fmt.Fprintf(&b, " waits %v, silent %03b;", in.wait, in.silent[0])
			default:
				b.WriteString(" gets the packet;")
			}
		}
		fmt.Fprintf(&b, " installs %+v\n", l.steps)
	}
	return b.String()
}
