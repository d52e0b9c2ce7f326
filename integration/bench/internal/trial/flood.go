package trial

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// A Flood has the first Senders members send as fast as they can. It gives Rate,
// Payload, Unfairness, Memory and ViewChanges; for Clique, Work and Allocations;
// and on a slow channel, Channel.
type Flood struct {
	Who           contestant.Kind
	Net           rig.Config
	Senders, Size int
	Settle        time.Duration // added to the contestant's warm-up
	Period        time.Duration
}

func (f Flood) Contestant() contestant.Kind { return f.Who }
func (f Flood) Light() bool                 { return f.Net.Rate > 0 }
func (f Flood) network() rig.Config         { return lossless(f.Net) }

// lossless lets a group form before the loss begins, which some peers need.
func lossless(net rig.Config) rig.Config {
	net.SingleFrames = net.SingleFrames || net.Loss > 0
	net.Loss = 0
	return net
}

func (f Flood) run(g *group) Figures {
	if _, ok := g.form(f.Size); !ok {
		return nil
	}
	g.check(g.rig.SetLoss(f.Net.Loss))
	warmUp, period := f.Who.WarmUp()+f.Settle, g.lab.scaled(f.Period)
	var figures Figures
	g.profiled(func() {
		senders := g.flood(f.Senders, warmUp+period)
		g.sleep(warmUp)
		figures = f.measure(g, period)
		g.finishFlood(senders)
	})
	figures[ViewChanges] = g.viewChanges()
	return figures
}

func (f Flood) measure(g *group, period time.Duration) Figures {
	usages, before := g.usages(), g.marks()
	g.sleep(period)
	marks := g.marks()
	for i := range marks {
		marks[i] = marks[i].since(before[i])
	}
	slowest := slices.MinFunc(marks, func(a, b mark) int { return cmp.Compare(a.rate(), b.rate()) })
	payload := slowest.rate() * float64(f.Size)
	figures := Figures{
		Rate:       slowest.rate(),
		Payload:    payload / 1e6,
		Unfairness: unfairness(slowest.counts[:f.Senders]),
		Memory:     g.memory(rig.PeakRSS),
	}
	if f.Net.Rate > 0 {
		figures[Channel] = 100 * 8 * payload / float64(f.Net.Rate)
	}
	if usages != nil {
		figures[Work], figures[Allocations] = costs(usages, g.usages())
	}
	return figures
}

// costs returns the metrics Work and Allocations.
func costs(before, after []usage) (work, allocations float64) {
	var cpu time.Duration
	var deliveries uint64
	for i, a := range after {
		b := before[i]
		cpu += a.CPU - b.CPU
		deliveries += a.MessagesDelivered - b.MessagesDelivered
		allocations = max(allocations, float64(a.Allocations-b.Allocations)/float64(max(1, a.datagrams()-b.datagrams())))
	}
	return float64(cpu.Microseconds()) / float64(max(1, deliveries)), allocations
}

// unfairness is the largest distance of a count from their mean, in percent of it.
func unfairness(counts []int64) float64 {
	mean := float64(mark{counts: counts}.total()) / float64(len(counts))
	if mean == 0 {
		return 100
	}
	return 100 * math.Max(float64(slices.Max(counts))-mean, mean-float64(slices.Min(counts))) / mean
}

// flood sets the first n members sending, and returns them. They outlast d, so
// that a late mark still falls within the flood.
func (g *group) flood(n int, d time.Duration) []*member {
	for _, m := range g.members[:n] {
		m.tell("flood %d", d+patience)
	}
	return g.members[:n]
}

// finishFlood holds Clique, and only Clique, to delivering all that it accepted.
func (g *group) finishFlood(senders []*member) {
	if !g.kind.IsClique() {
		return
	}
	for _, m := range senders {
		m.tell("stop")
	}
	g.requireDelivered(g.drain(senders, patience))
}

// An Endurance is a flood from all members that compares their peak memory after
// a tenth of Period and at its end. It gives Memory, Growth and ViewChanges.
type Endurance struct {
	Net    rig.Config
	Size   int
	Period time.Duration
}

func (e Endurance) Contestant() contestant.Kind { return contestant.Clique }
func (e Endurance) Light() bool                 { return false }
func (e Endurance) network() rig.Config         { return e.Net }

func (e Endurance) run(g *group) Figures {
	if _, ok := g.form(e.Size); !ok {
		return nil
	}
	period := g.lab.scaled(e.Period)
	var early, late float64
	g.profiled(func() {
		senders := g.flood(len(g.members), period)
		g.sleep(period / 10)
		early = g.memory(rig.PeakRSS)
		g.sleep(period - period/10)
		late = g.memory(rig.PeakRSS)
		g.finishFlood(senders)
	})
	return Figures{Memory: late, Growth: late / early, ViewChanges: g.viewChanges()}
}
