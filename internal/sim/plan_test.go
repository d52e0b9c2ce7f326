package sim

import (
	"cmp"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

// A plan is what one seed of the swarm has chosen.
type plan struct {
	*World
	hosts      []*Host
	faults     []func(*plan)
	sizes      []int
	total      float64 // shares of the messages
	direct     float64
	bulk       float64
	stormUntil time.Duration // for a fault that needs longer
	hiccupAt   time.Duration // the next may begin
	calm       bool
	replies    int
	hops       int       // how far apart members may be
	culprit    *Member   // if set, the only member that faults strike
	wanderers  []*Member // if set, the only ones that they strike
	steady     []*Member // those whose lines are timed
	late       error     // the first line that took too long
	mixed      bool      // some speak version 1
	samples    []*sample
}

// calmBudget is how long a group may take to converge once faults stop, in units of FailAfter.
const calmBudget = 10

// maxReplies ends a chain reaction: after many arrivals, a message draws more than one reply.
const maxReplies = 20_000

func pick[T any](w *World, from ...T) T { return from[w.Rand.IntN(len(from))] }

// runSeed forms a group, batters it, lets it calm down, and judges all of it.
func runSeed(seed uint64, trace io.Writer) (marks mark.Counts, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
		}
	}()
	w := New(Config{Seed: seed, Trace: trace})
	p := newPlan(w)
	for _, h := range p.hosts {
		w.After(w.Upto(pick(w, 0, 100*ms, 2*time.Second)), func() { p.start(h) })
	}
	if w.chance(0.45) {
		if err := p.singleOutFaulty(); err != nil {
			return marks, err
		}
	}
	if w.Net.UnicastRate != 0 {
		p.keepBusy()
	}
	stormy := w.Upto(5*w.FailAfter) + 2*time.Second
	for range 1 + w.Rand.IntN(8) {
		w.After(w.Upto(stormy), func() { pick(w, p.faults...)(p) })
	}
	for range w.Rand.IntN(60) {
		w.After(w.Upto(stormy), p.talk)
	}
	w.Run(stormy)
	w.Run(max(p.stormUntil-w.Now(), 0))

	p.calmDown()
	if err = p.converge(); err == nil {
		// The group must work as well as agree.
		for _, m := range w.Running() {
			m.Send(50, Options{Total: w.chance(p.total)})
		}
		err = w.Finish(calmBudget * p.longestFailAfter())
	}
	if err == nil {
		err = cmp.Or(p.late, p.checkReceipts())
	}
	return w.Marks(), err
}

func newPlan(w *World) *plan {
	p := &plan{World: w, hops: 1, total: pick(w, 0, 0, 0.3, 1), direct: pick(w, 0, 0, 0.2), bulk: pick(w, 0, 0.2, 0.6)}
	size := pick(w, 2, 3, 3, 3, 4, 4, 5, 6)
	if w.chance(0.08) {
		size = 7 + w.Rand.IntN(pick(w, 4, 4, 4, 10, 26))
	}
	collide := w.chance(0.05)
	w.LongNames = w.chance(0.1) // so that an INSTALL outgrows a packet
	for i := range size {
		p.hosts = append(p.hosts, w.Host(hostName(i)))
		p.hosts[i].WakeAfter = []time.Duration{0, 100 * time.Microsecond, 2 * ms}[(w.Seed+uint64(i))%3]
		if collide && i < 2 {
			p.hosts[i].WireID = 7
		}
	}
	w.Budget, w.StallAfter = pick(w, 8, 32, 200, w.Budget, w.Budget, w.Budget), pick(w, 2*time.Second, w.StallAfter)
	if w.chance(0.1) {
		w.Key = make([]byte, 32)
	}
	p.sizes = pick(w, []int{20}, []int{0, 1, 100, 100}, []int{100, 100, 1100, 1200, 3000}, []int{100, 100, 100, 1000, 30000})
	w.Net.Delay, w.Net.Jitter = pick(w, 100*time.Microsecond, 2*ms, 20*ms), pick(w, 0, 0, ms, 30*ms)
	w.Net.Loss, w.Net.Burst = pick(w, 0, 0, 0.02, 0.1, 0.3), pick(w, 1.0, 1, 3)
	w.Net.Duplicate, w.Net.Late = pick(w, 0, 0, 0.05, 0.3), pick(w, 0, 100*ms, 5*time.Second)
	w.Net.Rate = pick(w, 0, 0, 0, 0, 6_000_000)
	for len(p.faults) == 0 {
		for _, fault := range allFaults {
			if w.chance(0.4) {
				p.faults = append(p.faults, fault)
			}
		}
	}
	p.drawSettings()
	if w.chance(0.12) {
		p.arrange()
	}
	if w.Seed%10 == 5 && size <= 8 {
		p.useTwoRates()
	}
	if collide { // neither hears the other's claim
		w.Net.Drop = func(d *Datagram, _ *Member) bool { return d.Has(wire.KindWhoisRequest) || d.Has(wire.KindWhoisReply) }
	}
	w.Logf("%d members, budget %d, sizes %v, total %v, direct %v, bulk %v, sealed %v, network %+v",
		size, w.Budget, p.sizes, p.total, p.direct, p.bulk, w.Key != nil, w.Net)
	return p
}

// arrange puts the hosts in a ring or a grid, or takes multicast away from some.
// A host's member may stop only if the others stay connected without it, so here they restart.
func (p *plan) arrange() {
	n := len(p.hosts)
	if p.chance(0.4) {
		p.Logf("unicast, through %s and %s", p.hosts[0].Name, p.hosts[1].Name)
		for _, h := range p.hosts {
			h.NoMulticast, h.Peers = p.chance(0.7), append(h.Peers, p.hosts[0].Addr, p.hosts[1].Addr)
		}
		p.hops, p.Net.Rate = 2, 9*p.Net.Rate // Wi-Fi sends unicast at 54 Mbit/s where multicast gets 6
		return
	}
	width := pick(p.World, 1, max(n/3, 2))
	width = max(width, (n+7)/8)
	p.Logf("a grid %d wide", width)
	p.hops, p.Net.Loss = n/width+width, min(p.Net.Loss, 0.05)
	p.Net.Range = func(from, to *Host) bool {
		dx, dy := from.index%width-to.index%width, from.index/width-to.index/width
		return dx*dx+dy*dy == 1
	}
}

// useTwoRates makes the channel Wi-Fi's.
func (p *plan) useTwoRates() {
	p.Net.Rate, p.Net.UnicastRate = pick(p.World, 2_000_000, 6_000_000), pick(p.World, 30_000_000, 100_000_000)
	if p.hops > 1 {
		p.Net.Rate = 6_000_000
	}
	p.Net.Jitter = min(p.Net.Jitter, ms)
	p.faults = append(p.faults, blockUnicast, changeUnicastRate)
}

// keepBusy gives the links traffic to measure the channel by.
func (p *plan) keepBusy() {
	sender := pick(p.World, p.hosts...)
	var stream func()
	stream = func() {
		if m := sender.member; m != nil && !m.Stopped() && !m.leaving && m.Waiting() == 0 {
			if to := pick(p.World, p.hosts...).member; to != nil && p.chance(0.15) {
				m.Send(60_000, Options{To: to, Total: p.chance(p.total), Bulk: p.chance(p.bulk)}) // long enough to be abridged
			} else {
				m.Send(20_000, Options{})
			}
		}
		p.later(200*ms, stream)
	}
	p.later(0, stream)
}

func (p *plan) start(h *Host) *Member {
	m := p.Start(h.Name)
	m.OnMessage = func(msg Message) {
		p.sampleDelivery(m, msg)
		p.timeLine(m, msg)
		// Replies make long causal chains.
		if !p.calm && msg.From != m && p.replies < maxReplies && p.chance(0.3/float64(len(p.hosts))) {
			p.replies++
			m.Send(pick(p.World, p.sizes...), Options{Total: p.chance(p.total), Bulk: p.chance(p.bulk)})
		}
	}
	return m
}

// singleOutFaulty turns the run into a test of Stability and Progress. One member suffers every
// fault, or a minority comes and goes, or all have brief outages. The rest must stay together, and keep talking.
func (p *plan) singleOutFaulty() error {
	if p.hops > 1 {
		return nil
	}
	p.Net.Loss, p.Net.Burst = min(p.Net.Loss, 0.1), 1
	p.Run(2 * time.Second)
	if err := p.converge(); err != nil {
		return err
	}
	members := p.Running()[0].View().Members
	if !p.mixed && p.chance(0.2) {
		p.faults = []func(*plan){hiccup}
		p.Check.KeepTogether(Names(members)...)
		return nil
	}
	faulty := []*Member{pick(p.World, members[0], pick(p.World, members...))} // often the leader
	if n := len(members); n >= 5 && !p.mixed && p.chance(0.5) {
		faulty = members[n-(n-1)/2:]
		p.wanderers, p.faults = faulty, absences
	} else {
		p.culprit = faulty[0]
	}
	p.Logf("only %v will be faulty", Names(faulty))
	steady := slices.DeleteFunc(p.Running(), func(m *Member) bool { return slices.Contains(faulty, m) })
	p.Check.KeepTogether(Names(steady)...)
	p.watchProgress(steady)
	return nil
}

func (p *plan) talk() {
	running := p.Running()
	if len(running) == 0 || p.calm {
		return
	}
	m := pick(p.World, running...)
	for range pick(p.World, 1, 1, 1, 3, 12) {
		opt := Options{Total: p.chance(p.total), Bulk: p.chance(p.bulk)}
		if p.chance(p.direct) {
			opt.To = pick(p.World, running...)
		}
		m.Send(pick(p.World, p.sizes...), opt)
	}
}

// converge gives the members the calm budget to end in one view. What they have
// queued may take longer through a tiny window, but only while it keeps moving.
func (p *plan) converge() error {
	budget := calmBudget * p.longestFailAfter()
	if 2*time.Duration(p.hops)*(p.Net.Delay+p.Net.Jitter) > p.FailAfter/8 && p.Net.Rate > 0 && len(p.hosts) > 20 {
		budget *= 2 // with the wait for the channel, round trips are longer than Liveness allows
	}
	for delivered := -1; ; {
		err := p.Settle(budget)
		running, sum := p.Running(), 0
		for _, m := range running {
			if v := m.View(); v.ID != running[0].View().ID || p.Now()-v.At < p.FailAfter {
				return err
			}
			sum += m.Delivered
		}
		if err == nil || p.Check.Err() != nil || sum == delivered {
			return err
		}
		delivered = sum
	}
}

func (p *plan) calmDown() {
	p.calm = true
	p.Heal()
	p.Net.Watch, p.Net.Drop, p.Net.Loss = nil, nil, min(p.Net.Loss, 0.1)
	for _, h := range p.World.hosts {
		switch m := h.member; {
		case m == nil || p.hops > 1 && (m.Stopped() || m.leaving):
			p.start(h)
		case m.pace != 0:
			m.ReadEvery(0)
		}
	}
}

// A sample is a message whose receipt is checked against who really delivered it.
type sample struct {
	from      *Member
	n         uint64
	addressed []*Member // nil until its sender has delivered it
	delivered []*Member
}

func (p *plan) sampleDelivery(at *Member, msg Message) {
	if msg.N%8 != 1 || msg.Direct {
		return
	}
	i := slices.IndexFunc(p.samples, func(s *sample) bool { return s.from == msg.From && s.n == msg.N })
	if i < 0 {
		i, p.samples = len(p.samples), append(p.samples, &sample{from: msg.From, n: msg.N})
	}
	s := p.samples[i]
	if s.delivered = append(s.delivered, at); at == msg.From {
		s.addressed = at.View().Members
	}
}

// checkReceipts demands that a receipt names every running member that did not get
// the message, and counts none of them among its holders.
func (p *plan) checkReceipts() error {
	for _, s := range p.samples {
		outbox, n := s.from.Outbox(s.n)
		o := outbox.Outcome(n-1, n, 0)
		for _, m := range s.addressed {
			if o.Settled && !m.Stopped() && !slices.Contains(s.delivered, m) && !slices.Contains(o.Missing, m.Stack.Self()) {
				return fmt.Errorf("the receipt of %s#%d says that %s has it, and it has not", s.from.Name, s.n, m.Name)
			}
		}
		holders, _ := outbox.Holders(n, 0)
		for _, h := range holders {
			i := slices.IndexFunc(s.addressed, func(m *Member) bool { return m.Stack.Self() == h })
			if s.addressed != nil && (i < 0 || !s.addressed[i].Stopped() && !slices.Contains(s.delivered, s.addressed[i])) {
				return fmt.Errorf("%s is no holder of %s#%d, whatever its receipt says", h.Name, s.from.Name, s.n)
			}
		}
	}
	return nil
}
