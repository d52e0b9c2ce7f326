package check

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// A script is a run, with steps parted by semicolons. Members are single
// letters, and a step that starts with several is taken by each in turn.
//
//	ab view V abc ab   install V with members a, b, c, of which a, b are together
//	a send             also "a send total" and "a send b", which is direct
//	ab get a1 b2       deliver; "!" marks a damaged payload
//	a bulk             send a bulk message; the first is A1
//	a end also "a truncate"
//
// Every member starts in a view of its own.
type script struct {
	logs  map[string][]func(*Checker)
	turns []string // whose log goes on, in the order written
	views map[string]View
	sends map[string][]Options
}

func letters(s string) []string { return strings.Split(s, "") }

func minus(a, b []string) []string {
	return slices.DeleteFunc(slices.Clone(a), func(s string) bool { return slices.Contains(b, s) })
}

func parse(text string) *script {
	s := &script{logs: map[string][]func(*Checker){}, views: map[string]View{}, sends: map[string][]Options{}}
	for step := range strings.SplitSeq(text, ";") {
		words := strings.Fields(step)
		for _, m := range letters(words[0]) {
			if s.logs[m] == nil {
				s.step(m, "view", []string{m + "0", m, m})
			}
			s.step(m, words[1], words[2:])
		}
	}
	return s
}

func (s *script) add(m string, f func(*Checker)) {
	s.logs[m] = append(s.logs[m], f)
	s.turns = append(s.turns, m)
}

func (s *script) step(m, verb string, args []string) {
	switch verb {
	case "view":
		v := View{ID: args[0], Members: letters(args[1]), Together: []string{m}}
		if len(args) > 2 {
			v.Together = letters(args[2])
		}
		v.Joined, v.Left = minus(v.Members, v.Together), minus(s.views[m].Members, v.Together)
		s.views[m] = v
		s.add(m, func(c *Checker) { c.Install(m, v) })
	case "send":
		opt := Options{To: strings.Join(args, "")}
		if opt.To == "total" {
			opt = Options{Total: true}
		}
		s.sends[m] = append(s.sends[m], opt)
		s.add(m, func(c *Checker) { c.Send(m, opt) })
	case "bulk":
		s.add(m, func(c *Checker) { c.Send(m, Options{Bulk: true}) })
	case "get":
		for _, arg := range args {
			n, _ := strconv.Atoi(strings.TrimSuffix(arg[1:], "!"))
			msg := Message{From: arg[:1], N: uint64(n), View: s.views[m].ID, Corrupt: strings.HasSuffix(arg, "!")}
			if from := strings.ToLower(msg.From); from != msg.From {
				msg.From, msg.N = from, Bulk+msg.N
			} else if sends := s.sends[from]; n <= len(sends) {
				msg.Total, msg.Direct = sends[n-1].Total, sends[n-1].To != ""
			}
			s.add(m, func(c *Checker) { c.Deliver(m, msg) })
		}
	case "end":
		s.add(m, func(c *Checker) { c.End(m) })
	case "truncate":
		s.add(m, func(c *Checker) { c.Truncate(m) })
	default:
		panic("unknown verb " + verb)
	}
}

// play reports the logs as written for seed 0, and otherwise interleaved at random.
func (s *script) play(c *Checker, seed uint64) {
	turns := slices.Clone(s.turns)
	if seed > 0 {
		rand.New(rand.NewPCG(seed, 0)).Shuffle(len(turns), func(i, j int) { turns[i], turns[j] = turns[j], turns[i] })
	}
	next := map[string]int{}
	for _, m := range turns {
		s.logs[m][next[m]](c)
		next[m]++
	}
}

func wantBroken(t *testing.T, err error, want Guarantee) {
	t.Helper()
	var got Guarantee
	if v, ok := errors.AsType[*Violation](err); ok {
		got = v.Guarantee
	}
	if got != want {
		t.Fatalf("got %v, want a violation of %q", err, want)
	}
}
