package membership

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A script is a room of real members whose frames a test delivers by hand. Members go by their
// names, a to c, and the last of a view has sent one packet that only it holds.
type script struct {
	*testing.T
	nodes []*node
}

func newScript(t *testing.T, version wire.Version, views ...string) *script {
	s := &script{T: t}
	for _, view := range views {
		for i := range members(view).All() {
			s.nodes = append(s.nodes, newNode(i, members(view), version))
		}
	}
	return s
}

func members(names string) (set wire.Set) {
	for _, name := range names {
		set.Add(int(name - 'a'))
	}
	return set
}

func (s *script) node(name string) *node { return s.nodes[members(name).First()] }

// pass delivers what a member has sent since its last pass, to some and never to the rest.
func (s *script) pass(from, to string) {
	sent := s.node(from).sent
	s.node(from).sent = nil
	for i := range members(to).All() {
		for _, message := range sent {
			s.nodes[i].receive(message)
		}
	}
}

// exchange lets some members talk until they have nothing more to say.
func (s *script) exchange(names string) {
	for range 10 {
		for from := range strings.SplitSeq(names, "") {
			s.pass(from, strings.ReplaceAll(names, from, ""))
		}
	}
}

// wait lets time pass for some members, who hear each other's keep-alives and nobody else's.
func (s *script) wait(d time.Duration, names string) {
	for i := range members(names).All() {
		s.nodes[i].wait(d, wire.Everyone(3).Minus(members(names)))
	}
}

// startRound has the leader end the view, as it would for a merge, once all have the packet.
func (s *script) startRound() {
	for _, n := range s.nodes {
		n.accept()
	}
	s.startRoundAsItIs()
}

// concludeRound takes a round as far as the leader's INSTALL, which nobody has heard yet.
func (s *script) concludeRound() {
	s.startRound()
	s.pass("a", "bc")
	s.pass("b", "a")
	s.pass("c", "a")
}

func (s *script) startRoundAsItIs() {
	n := s.node("a")
	n.m.propose(n.now, 0, 0)
	n.tick()
}

// want compares the members' states: "runs" or "frozen" in the first view, or the members of a later one.
func (s *script) want(states ...string) {
	s.Helper()
	var got []string
	for _, n := range s.nodes {
		switch {
		case len(n.steps) > 0:
			got = append(got, n.steps[len(n.steps)-1].members)
		case n.frozen:
			got = append(got, "frozen")
		default:
			got = append(got, "runs")
		}
	}
	if !slices.Equal(got, states) {
		s.Fatalf("got %q, want %q", got, states)
	}
}

func TestRoundEndsTheViewAndItsLeaderInstallsLast(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.startRound()
	s.pass("a", "bc")
	s.want("frozen", "frozen", "frozen")
	s.pass("b", "a")
	s.pass("c", "a")
	s.pass("a", "b")
	s.want("frozen", "abc", "frozen")
	s.pass("b", "a")
	s.want("abc", "abc", "frozen")
}

func TestLeaderTakesBackARoundThatAMemberDoesNotAnswer(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.startRound()
	s.exchange("ab")
	s.want("frozen", "frozen", "runs")
	s.node("a").wait(pause, members("c"))
	s.pass("a", "b")
	s.want("runs", "runs", "runs")
}

func TestLeaderConcludesOnlyOnceItHoldsTheCut(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.startRoundAsItIs()
	s.exchange("abc")
	s.want("frozen", "frozen", "frozen")
	for _, n := range s.nodes {
		n.accept()
		n.tick()
	}
	s.exchange("abc")
	s.want("abc", "abc", "abc")
}

func TestMembersAbortTheRoundOfASilentLeaderAndIgnoreItsLateInstall(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.concludeRound()
	s.wait(pause, "bc")
	s.exchange("bc")
	s.want("frozen", "runs", "runs")
	s.wait(pause, "abc")
	s.exchange("abc")
	s.want("runs", "runs", "runs")
}

func TestLeaderCannotTakeBackWhatItHasConcluded(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.concludeRound()
	s.pass("a", "b")
	s.node("a").wait(failAfter*3/5, members("bc"))
	s.want("frozen", "abc", "frozen")
	s.exchange("abc")
	s.want("abc", "abc", "abc")
}

func TestMemberThatNeverPromisedAbortsAtOnce(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.startRound()
	s.pass("a", "b")
	s.node("b").wait(pause, members("a"))
	s.want("frozen", "frozen", "runs")
	s.exchange("bc")
	s.want("frozen", "runs", "runs")
}

func TestMemberThatHasRenouncedFollowsOneThatHasInstalled(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.concludeRound()
	s.node("c").wait(pause, members("a"))
	s.pass("a", "bc")
	s.want("frozen", "abc", "frozen")
	s.pass("b", "c")
	s.want("frozen", "abc", "abc")
}

func TestNobodyRenouncesWhileAnotherFollowerIsSilent(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.node("a").accept()
	s.startRoundAsItIs()
	s.pass("a", "bc")
	s.pass("b", "a")
	s.pass("c", "a")
	for range 3 {
		s.exchange("ab")
		s.wait(pause, "ab")
	}
	s.want("frozen", "frozen", "frozen")
	s.node("b").accept()
	s.node("b").tick()
	s.exchange("ab")
	s.want("abc", "abc", "frozen")
}

func TestMemberThatDoesNotHearTheLeaderIsAskedBeforeItIsBlamed(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.startRound()
	const step = 10 * time.Millisecond
	for range (failAfter + pause) / step {
		s.pass("a", "b")
		s.pass("b", "ac")
		s.pass("c", "b")
		s.node("a").wait(step, members("c"))
		s.node("b").wait(step, wire.Set{})
		s.node("c").wait(step, members("a"))
	}
	s.want("runs", "runs", "runs")
}

func TestPromiseBindsInAViewOfVersion1(t *testing.T) {
	s := newScript(t, wire.Version1, "abc")
	s.startRound()
	s.exchange("ab")
	s.wait(pause, "ab")
	s.exchange("ab")
	s.want("frozen", "frozen", "runs")
	s.wait(failAfter, "ab")
	s.exchange("ab")
	s.want("ab", "ab", "runs")
}

func TestOneVoteDropsNobodyAndTwoDo(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.node("a").wait(failAfter, members("c"))
	s.wait(failAfter, "b")
	s.want("runs", "b", "runs") // b has heard nobody, so it drops only itself

	s = newScript(t, wire.Latest, "abc")
	s.node("a").wait(failAfter, members("c"))
	s.exchange("ab")
	s.want("runs", "runs", "runs")
	s.node("b").wait(failAfter, members("c"))
	s.exchange("ab")
	s.want("ab", "ab", "runs")
}

func TestByeNeedsNoVote(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.node("c").m.Leave(0)
	s.node("c").tick()
	s.pass("c", "a")
	s.exchange("ab")
	s.want("ab", "ab", "runs")
	if gone := s.node("b").m.View().Departed; len(gone) != 1 || !gone[0].Left {
		t.Errorf("b learns that %+v departed", gone)
	}
}

func TestLesserViewJoinsTheGreater(t *testing.T) {
	s := newScript(t, wire.Latest, "a", "bc")
	s.node("b").accept()
	s.node("a").hello(s.node("a").m.View())
	s.node("a").tick()
	s.exchange("abc")
	s.wait(pause, "abc")
	s.exchange("abc")
	s.want("bca", "bca", "bca")
}

func TestReportDrawsAnAbortThatItsSenderHasMissed(t *testing.T) {
	s := newScript(t, wire.Latest, "abc")
	s.startRoundAsItIs()
	s.exchange("abc") // the leader lacks the cut
	s.node("a").wait(pause, members("c"))
	s.pass("a", "")
	s.want("runs", "frozen", "frozen")
	s.node("b").wait(pause, members("c"))
	s.exchange("ab")
	s.want("runs", "runs", "frozen")
}

// An INSTALL for an aborted ballot draws the abort. If that drew the INSTALL, the two would chase each other.
func TestAbortDrawsNoInstall(t *testing.T) {
	n := newNode(0, members("ab"), wire.Latest)
	ballot, from := wire.Ballot(0).Next(0), wire.Header{View: 1}
	repeats := func(renounced wire.Set) int {
		n.m.onForeignPropose(n.now, from, wire.Propose{Ballot: ballot, Keep: members("abc"), Renounced: renounced})
		n.wait(failAfter/10, wire.Set{})
		return n.m.installed.repeats
	}
	if got := repeats(members("abc")); got != 0 {
		t.Errorf("an abort draws %d", got)
	}
	if got := repeats(members("b")); got != 1 {
		t.Errorf("a member that still waits draws %d", got)
	}
}
