package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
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

// offers wait for evidence, or for their cuts.
type offers struct {
	list     []offer
	sources  wire.Set      // who has installed one that we may take, and so has its cut
	sourceAt time.Duration // when the latest of them showed it
}

func (os *offers) has(view uint64) bool {
	return slices.ContainsFunc(os.list, func(o offer) bool { return o.install.View == view })
}

func (os *offers) discard(b wire.Ballot) {
	os.list = slices.DeleteFunc(os.list, func(o offer) bool { return o.part.Ballot == b })
}

// receiveInstall spares itself the repeats, which are long in a large view.
func (m *Membership) receiveInstall(now time.Duration, h wire.Header, f wire.Frame) bool {
	switch id := wire.Digest(f.Body); {
	case id == m.view.ID:
		m.installed.overheard(now, m.retryInterval(), m.cfg.FailAfter/12)
	case !m.offers.has(id):
		return handle(m, now, h, f, wire.ParseInstall, (*Membership).onInstall)
	}
	return true
}

func (m *Membership) onInstall(now time.Duration, h wire.Header, in wire.Install) {
	at := slices.IndexFunc(in.Parts, func(p wire.Part) bool { return p.View == m.view.ID })
	switch {
	case at < 0:
		if m.round.concluded && slices.ContainsFunc(in.Parts, func(p wire.Part) bool { return p.View == m.round.caller }) {
			m.giveUpRound(now) // the caller has gone on without us
		}
	case !m.describesView(in.Parts[at]):
	case !in.Parts[at].Keep.Has(m.view.Self):
		if h.View != in.View && !m.version1() { // the ballot may yet be aborted
			return
		}
		m.cfg.Marks.Hit(mark.Excluded)
		m.detector.gone = m.detector.gone.Or(in.Parts[at].Keep)
		m.wake(now)
	case m.promises.find(in.Parts[at].Ballot) != nil:
		m.addOffer(in, in.Parts[at])
		m.extendPromise(in.Parts[at].Ballot, m.flush.askedAt+m.cfg.FailAfter/4) // the cut may take some fetching
		m.Witness(now, h)
	case in.Parts[at].Ballot <= m.promises.aborted && in.Parts[at].Ballot > m.promises.forgotten:
		m.noticeAbort(now, in.Parts[at].Ballot, in.Parts[at].Keep) // the other parts wait for us in vain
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
	os := &m.offers
	for origin, n := range m.flush.own.Accepted {
		if part.Cut[origin] < n { // we cannot take back a delivery
			return
		}
	}
	if os.has(in.View) {
		return
	}
	if len(os.list) == maxOffers {
		os.list = slices.Delete(os.list, 0, 1)
	}
	view := in.For(m.cfg.Self.Incarnation)
	os.list = append(os.list, offer{install: in, part: part, first: view.Together.First()})
}

// Witness takes any packet from an offered view as evidence that its sender has
// installed it. It may install that view, so it comes before all else that is done with the packet.
func (m *Membership) Witness(now time.Duration, h wire.Header) {
	for i := range m.offers.list {
		o := &m.offers.list[i]
		if rank := h.Sender - o.first; o.install.View == h.View && rank >= 0 && rank < len(o.part.Members) {
			member := m.view.Index(o.part.Members[rank].Incarnation)
			m.prove(member, now)
			m.hear(now, member)
			if !o.witnesses.Has(member) {
				o.witnesses.Add(member)
				m.takeOffer(now)
			}
			return
		}
	}
}

// mayBeFirst reports whether this member may install a ballot's view without evidence.
// A leader leaves that to the others, so that they can abort the ballot without it.
func (m *Membership) mayBeFirst(p *promise) bool {
	self := m.view.Self
	return !p.renounced.Has(self) && (p.ballot.Leader() != self || p.keep.Len() == 1 || m.version1())
}

// takeOffer installs an offered view if we may and its cut has arrived.
//
// We may if we can be the first, or on evidence from a member that every later
// promise keeps. A later ballot concludes only if all that it keeps promised it
// while still in this view, and then none of them can be the first with such
// evidence. So those who stay in touch take the same step.
func (m *Membership) takeOffer(now time.Duration) bool {
	os := &m.offers
	known := os.sources
	os.sources = wire.Set{}
	for _, o := range os.list {
		p := m.promises.find(o.part.Ballot)
		if p == nil || !m.mayBeFirst(p) && o.witnesses.And(m.promises.keptSince(p.ballot)).Empty() {
			continue
		}
		if !m.cfg.Transport.Fetch(now, o.part.Cut) {
			if os.sources = os.sources.Or(o.witnesses); !os.sources.Minus(known).Empty() {
				os.sourceAt = now
			}
			m.cfg.Marks.Hit(mark.CutFetched)
			for i := range m.everyone.Minus(o.part.Keep).All() {
				if o.part.Cut[i] > m.flush.own.Accepted[i] {
					m.cfg.Marks.Hit(mark.RepairForDeparted)
				}
			}
			continue
		}
		if p.renounced.Has(m.view.Self) {
			m.cfg.Marks.Hit(mark.InstallOnEvidence)
		}
		m.install(now, o.install, o.part)
		return true
	}
	return false
}
