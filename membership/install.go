package membership

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const maxOffers = 8

// An offer is a next view that lists this member as coming from the current one.
type offer struct {
	install   wire.Install
	part      wire.Part
	first     int      // the index in the next view of the part's first member
	witnesses wire.Set // members of the current view that have installed it
}

// receiveInstall spares itself the repeats, which are long in a large view.
func (m *Membership) receiveInstall(now time.Duration, h wire.Header, f wire.Frame) bool {
	switch id := wire.Digest(f.Body); {
	case id == m.view.ID:
		m.installed.overheard(now, m.retryInterval(), m.cfg.FailAfter/12)
	case !slices.ContainsFunc(m.flush.offers, func(o offer) bool { return o.install.View == id }):
		return handle(m, now, h, f, wire.ParseInstall, (*Membership).onInstall)
	}
	return true
}

func (m *Membership) onInstall(now time.Duration, h wire.Header, in wire.Install) {
	at := slices.IndexFunc(in.Parts, func(p wire.Part) bool { return p.View == m.view.ID })
	switch {
	case at < 0:
		if m.round.concluded && slices.ContainsFunc(in.Parts, func(p wire.Part) bool { return p.View == m.round.caller }) {
			m.round.giveUpAt = now // the caller has gone on without us
			m.wake(now)
		}
	case !m.describesView(in.Parts[at]):
	case !in.Parts[at].Keep.Has(m.view.Self):
		m.cfg.Marks.Hit(mark.Excluded)
		m.detector.gone = m.detector.gone.Or(in.Parts[at].Keep)
		m.wake(now)
	case m.flush.frozen():
		m.addOffer(in, in.Parts[at])
		m.witness(now, h)
	}
}

// describesView checks a part against the view that it claims to end.
func (m *Membership) describesView(p wire.Part) bool {
	if len(p.Cut) != m.view.Origins() || !p.Keep.Minus(m.everyone).Empty() || p.Epoch != m.view.Epoch {
		return false
	}
	members := p.Members
	for i := range p.Keep.All() {
		if members[0] != m.view.Members[i] {
			return false
		}
		members = members[1:]
	}
	return true
}

func (m *Membership) addOffer(in wire.Install, part wire.Part) {
	f := &m.flush
	for origin, n := range f.own.Accepted {
		if part.Cut[origin] < n { // we cannot take back a delivery
			return
		}
	}
	if slices.ContainsFunc(f.offers, func(o offer) bool { return o.install.View == in.View }) {
		return
	}
	if len(f.offers) == maxOffers {
		f.offers = slices.Delete(f.offers, 0, 1)
	}
	view := in.For(m.cfg.Self.Incarnation)
	f.offers = append(f.offers, offer{install: in, part: part, first: view.Together.First()})
}

// witness takes any packet from an offered view as evidence that its sender has installed it.
func (m *Membership) witness(now time.Duration, h wire.Header) {
	for i := range m.flush.offers {
		o := &m.flush.offers[i]
		if rank := h.Sender - o.first; o.install.View == h.View && rank >= 0 && rank < len(o.part.Members) {
			member := m.view.Index(o.part.Members[rank].Incarnation)
			o.witnesses.Add(member)
			m.hear(now, member)
		}
	}
}

// takeOffer installs an offered view if we may and its cut has arrived.
//
// We may if its ballot is the last that we promised, or on evidence from a
// member that every later promise has kept. A later ballot concludes only if all
// that it keeps promised it while still in this view, and then none of them can be
// the first with such evidence. So those who stay in touch take the same step.
func (m *Membership) takeOffer(now time.Duration) bool {
	f := &m.flush
	known := f.sources
	f.fetching, f.sources = false, wire.Set{}
	for _, o := range f.offers {
		allowed := o.part.Ballot == f.own.Ballot
		for w := range o.witnesses.All() {
			allowed = allowed || f.dropped[w] < o.part.Ballot
		}
		if !allowed {
			continue
		}
		if !m.cfg.Transport.Fetch(now, o.part.Cut) {
			f.fetching, f.sources = true, f.sources.Or(o.witnesses)
			if !f.sources.Minus(known).Empty() {
				f.sourceAt = now
			}
			m.cfg.Marks.Hit(mark.CutFetched)
			for i := range m.everyone.Minus(o.part.Keep).All() {
				if o.part.Cut[i] > f.own.Accepted[i] {
					m.cfg.Marks.Hit(mark.RepairForDeparted)
				}
			}
			continue
		}
		if o.part.Ballot != f.own.Ballot {
			m.cfg.Marks.Hit(mark.InstallOnEvidence)
		}
		m.install(now, o.install, o.part)
		return true
	}
	return false
}

func (m *Membership) install(now time.Duration, in wire.Install, part wire.Part) {
	view := in.For(m.cfg.Self.Incarnation)
	var quit, left wire.Set
	if old := m.view; old != nil {
		for i, member := range old.Members {
			if !part.Keep.Has(i) {
				view.Departed = append(view.Departed, wire.Departure{Member: member, Left: m.detector.left.Has(i)})
			} else if m.detector.quit.Has(i) { // it reported, and then said BYE
				quit.Add(view.Index(member.Incarnation))
				if m.detector.left.Has(i) {
					left.Add(view.Index(member.Incarnation))
				}
			}
		}
		m.stats.ViewChanges++
		m.stats.Frozen += now - m.flush.frozenAt
		m.flapping.observe(now, &view, m.poorLink(), m.cfg.FailAfter)
		m.logView(&view)
	}
	if len(in.Parts) > 2 {
		m.cfg.Marks.Hit(mark.MergeOfSeveral)
	}
	n := len(view.Members)
	m.view, m.everyone, m.stats.Members = &view, wire.Everyone(n), n
	m.detector, m.flush, m.round, m.call, m.answers = newDetector(now, n), flush{}, round{}, call{}, nil
	m.rollCall, m.deference.yieldUntil = rollCall{}, 0
	m.installed = installed{Install: in, at: now, until: now + 2*m.cfg.FailAfter, repeatAt: timer.Never, quietUntil: now}
	m.cfg.Transport.Install(now, m.view, part.Cut)
	m.learnQuit(now, quit, left)
	m.discovery.install(m.view)
	if now < m.wantedUntil && view.Together.Len() == n {
		m.startCall(now)
	}
	m.wake(now)
}

func (m *Membership) logView(v *wire.View) {
	if !m.cfg.Logger.Enabled(context.Background(), slog.LevelInfo) {
		return
	}
	var joined, left, failed []string
	for i := range wire.Everyone(len(v.Members)).Minus(v.Together).All() {
		joined = append(joined, v.Members[i].Name)
	}
	for _, d := range v.Departed {
		if d.Left {
			left = append(left, d.Name)
		} else {
			failed = append(failed, d.Name)
		}
	}
	m.cfg.Logger.Info("new view", "members", len(v.Members), "joined", joined, "left", left, "failed", failed)
}

// installed is the INSTALL of the current view, kept for those who have missed it.
type installed struct {
	wire.Install
	at, until  time.Duration
	repeatAt   time.Duration
	quietUntil time.Duration
	repeats    int // by anybody
}

// epochOf returns the epoch of the view that a member came from.
func (in *installed) epochOf(member int) uint64 {
	for _, p := range in.Parts {
		if member -= len(p.Members); member < 0 {
			return p.Epoch
		}
	}
	return 0
}

func (in *installed) overheard(now, interval, longest time.Duration) {
	in.repeats++
	in.repeatAt, in.quietUntil = timer.Never, now+min(interval*time.Duration(in.repeats), max(longest, interval))
}

// onStraggler takes a REPORT or JOIN from another view, whose sender may be waiting for our INSTALL.
func (m *Membership) onStraggler(now time.Duration, h wire.Header) {
	in := &m.installed
	if now < in.until && in.repeatAt == timer.Never &&
		slices.ContainsFunc(in.Parts, func(p wire.Part) bool { return p.View == h.View }) {
		in.repeatAt = max(now, in.quietUntil) + m.jitter(2*time.Millisecond)
		m.wake(in.repeatAt)
	}
}

// Fetching takes a request for repair. From the view before ours, it shows that
// a member is on its way here, however long the cut.
func (m *Membership) Fetching(now time.Duration, h wire.Header) {
	first := 0
	for _, p := range m.installed.Parts {
		if p.View == h.View && p.Keep.Has(h.Sender) {
			m.detector.heard[first+p.Keep.And(wire.Everyone(h.Sender)).Len()] = now
			m.installed.until = now + 2*m.cfg.FailAfter
		}
		first += len(p.Members)
	}
}

func (m *Membership) repeatInstall(now time.Duration) {
	if in := &m.installed; m.due(now, in.repeatAt) {
		m.cfg.Marks.Hit(mark.InstallRepeated)
		in.Put(m.cfg.Out)
		if in.repeats > 2 {
			m.cfg.Out.Flood()
		}
		in.overheard(now, m.retryInterval(), m.cfg.FailAfter/12)
	}
}
