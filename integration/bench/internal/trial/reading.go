package trial

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// The readings below are zero once the group has failed.

// A mark is what one member's application had received and checked at one moment.
type mark struct {
	at     time.Duration
	digest int64   // of the order
	counts []int64 // by sender
}

// since returns what came between two marks.
func (m mark) since(earlier mark) mark {
	d := mark{at: m.at - earlier.at}
	for i, n := range m.counts {
		d.counts = append(d.counts, n-earlier.counts[i])
	}
	return d
}

func (m mark) total() (sum int64) {
	for _, n := range m.counts {
		sum += n
	}
	return sum
}

func (m mark) rate() float64 { return float64(m.total()) / m.at.Seconds() }

func (g *group) marks() []mark {
	var marks []mark
	for _, reply := range g.ask("mark") {
		n := g.numbers(reply)
		if want := 2 + len(g.members); len(n) != want {
			g.fail(fmt.Errorf("malformed mark %q", reply))
			n = make([]int64, want)
		}
		marks = append(marks, mark{time.Duration(n[0]), n[1], n[2:]})
	}
	return marks
}

func (g *group) numbers(reply string) []int64 {
	var numbers []int64
	for field := range strings.FieldsSeq(reply) {
		n, err := strconv.ParseInt(field, 10, 64)
		g.check(err)
		numbers = append(numbers, n)
	}
	return numbers
}

// drain waits until the senders have finished and, for a limited time, until
// everybody has all their messages. It returns how many deliveries are missing.
func (g *group) drain(senders []*member, limit time.Duration) (missing int64) {
	var sent int64
	for _, m := range senders {
		for _, n := range g.numbers(g.await(m, "sent")) {
			sent += n
		}
	}
	for deadline := time.Now().Add(limit); g.ok(); g.sleep(poll) {
		marks := g.marks()
		missing = 0
		for _, m := range marks {
			missing += sent - m.total()
		}
		if missing == 0 && g.kind == contestant.Total && slices.ContainsFunc(marks, func(m mark) bool { return m.digest != marks[0].digest }) {
			g.fail(errors.New("the members delivered in different orders"))
		}
		if missing == 0 || time.Now().After(deadline) {
			break
		}
	}
	return missing
}

// latencies returns all that the members have noted, in milliseconds and in order.
func (g *group) latencies() []float64 {
	var all []float64
	for _, reply := range g.ask("latencies") {
		for _, ns := range g.numbers(reply) {
			all = append(all, float64(ns)/1e6)
		}
	}
	if len(all) == 0 {
		g.fail(errors.New("no message arrived"))
		return []float64{0}
	}
	slices.Sort(all)
	return all
}

func (g *group) onAir() rig.Traffic {
	t, err := g.rig.Sent()
	g.check(err)
	return t
}

// memory returns the largest member's megabytes, by rig.RSS or rig.PeakRSS.
func (g *group) memory(read func(pid int) (uint64, error)) float64 {
	var most uint64
	for _, m := range g.members {
		bytes, err := read(m.cmd.Process.Pid)
		g.check(err)
		most = max(most, bytes)
	}
	return float64(most) / 1e6
}

// A usage is one Clique member's counts so far.
type usage struct {
	clique.Stats
	Allocations uint64
	CPU         time.Duration // in the kernel too
}

func (u usage) datagrams() uint64 { return u.Sent.Packets + u.Received.Packets }

// usages is nil for the other contestants.
func (g *group) usages() []usage {
	if !g.kind.IsClique() {
		return nil
	}
	all := make([]usage, len(g.members))
	for i, reply := range g.ask("stats") {
		g.check(json.Unmarshal([]byte(reply), &all[i]))
	}
	return all
}
