// Package membership decides who is in each view, and where the last one ends.
//
// A view ends in three steps. Its leader proposes who is kept; each of those
// stops and reports what it has accepted; the most that any of them has is the
// cut. An INSTALL then lists the ends of one or more views, and its digest is the
// id of the next. A member installs that view once it has delivered exactly the
// cut. A round that does not conclude soon is aborted, and the view goes on.
// So safety rests on each member alone, and everything else here (who is
// suspect, who leads, when to retry) is only about progress and about keeping
// healthy members together. docs/protocol.md gives the arguments.
//
// It is pure, and a part of package clique rather than an API of its own.
package membership

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// Config describes one member.
type Config struct {
	Self      wire.Member
	Version   wire.Version
	FailAfter time.Duration
	Transport Transport
	Rand      *rand.Rand
	Out       *wire.Packer
	Logger    *slog.Logger
	Marks     *mark.Counts
}

// Transport is what membership needs of package transport, where the methods are described.
type Transport interface {
	Freeze() (accepted []uint64, full bool)
	Thaw()
	RoundTrip(member int) time.Duration
	Fetch(now time.Duration, cut []uint64) bool
	Install(now time.Duration, view *wire.View, cut []uint64)
	Excuse(quit wire.Set)
	Acknowledge()
	Stuck(since time.Duration) (lost, elsewhere wire.Set)
	Loss() float64
	Unfit(now time.Duration) (wire.Bye, bool)
}

// A Membership is one member's side of the protocol.
type Membership struct {
	cfg Config
	viewState

	discovery   discovery
	contention  contention
	allowance   allowance
	flapping    flapping
	farewell    farewell
	unfit       bool
	futile      int           // views of version 1 in a row that changed nothing
	wantedUntil time.Duration // a stranger has been heard, so the view calls as soon as it can

	earliest time.Duration // nothing is due before this
	stats    Stats
}

// viewState is what starts afresh in each view.
type viewState struct {
	view      *wire.View
	everyone  wire.Set
	installed installed
	detector  detector

	flush    flush
	promises promises
	offers   offers

	round       round
	neededSince time.Duration // a round is needed and could conclude, or Never
	awaitsCut   bool          // to conclude one, or to try again
	call        call
	presence    presenceCheck
	wasBlocked  bool
	answers     []answer

	earlyBallot wire.Ballot // for version 1: the highest of those made early in the view
}

// Stats is a snapshot of a Membership.
type Stats struct {
	Members     int
	ViewChanges uint64
	Frozen      time.Duration // spent in view changes, in all
}

// New installs the first view, which holds only the member itself.
func New(cfg Config) *Membership {
	m := &Membership{cfg: cfg, contention: contention{span: leastBackoff}}
	first := wire.Part{Keep: wire.Only(0), Members: []wire.Member{cfg.Self}, Cut: []uint64{0}}
	m.install(0, wire.NewInstall([]wire.Part{first}, cfg.Version), first)
	return m
}

// View is the current view.
func (m *Membership) View() *wire.View { return m.view }

// Stats returns a snapshot.
func (m *Membership) Stats() Stats { return m.stats }

// Arrive takes a packet's header. fresh says that it is its sender's latest in the current view.
func (m *Membership) Arrive(now time.Duration, h wire.Header, fresh bool) {
	if fresh && h.View == m.view.ID {
		m.hear(now, h.Sender)
		m.sample(now, h.Sender, h.Serial)
	}
}

// Receive takes a frame, and reports whether it was well formed. Tick must follow.
func (m *Membership) Receive(now time.Duration, h wire.Header, fresh bool, f wire.Frame) bool {
	if h.View != m.view.ID {
		return m.receiveForeign(now, h, f)
	}
	if !m.everyone.Has(h.Sender) || h.Sender == m.view.Self {
		return false
	}
	switch f.Kind {
	case wire.KindBye:
		return handle(m, now, h, f, wire.ParseBye, (*Membership).onBye)
	case wire.KindFA:
		return !fresh || handle(m, now, h, f, wire.ParseFA, (*Membership).onFA)
	case wire.KindProbe:
		return !fresh || handle(m, now, h, f, wire.ParseProbe, (*Membership).onProbe)
	case wire.KindAck:
		return !fresh || handle(m, now, h, f, wire.ParseAck, (*Membership).onAck)
	case wire.KindHello:
		return handle(m, now, h, f, wire.ParseHello, (*Membership).onKeepAlive)
	case wire.KindJoin:
		return handle(m, now, h, f, wire.ParseJoin, (*Membership).onOwnJoin)
	case wire.KindPropose:
		return handle(m, now, h, f, wire.ParsePropose, (*Membership).onPropose)
	case wire.KindReport:
		return handle(m, now, h, f, wire.ParseReport, (*Membership).onReport)
	case wire.KindInstall:
		return m.receiveInstall(now, h, f)
	default:
		return true
	}
}

func (m *Membership) receiveForeign(now time.Duration, h wire.Header, f wire.Frame) bool {
	switch f.Kind {
	case wire.KindHello:
		return handle(m, now, h, f, wire.ParseHello, (*Membership).onHello)
	case wire.KindAJ0:
		return handle(m, now, h, f, wire.ParseAJ0, (*Membership).onAJ0)
	case wire.KindAJ1:
		return handle(m, now, h, f, wire.ParseAJ1, (*Membership).onAJ1)
	case wire.KindAJ2:
		return handle(m, now, h, f, wire.ParseAJ2, (*Membership).onAJ2)
	case wire.KindJoin:
		m.onStraggler(now, h)
		return handle(m, now, h, f, wire.ParseJoin, (*Membership).onJoin)
	case wire.KindPropose:
		return handle(m, now, h, f, wire.ParsePropose, (*Membership).onForeignPropose)
	case wire.KindReport:
		m.onStraggler(now, h)
		return true
	case wire.KindRepairRequest:
		return handle(m, now, h, f, wire.ParseRepairRequest, (*Membership).onFetch)
	case wire.KindInstall:
		return m.receiveInstall(now, h, f)
	default:
		return true
	}
}

func handle[F any](m *Membership, now time.Duration, h wire.Header, f wire.Frame,
	parse func([]byte) (F, bool), on func(*Membership, time.Duration, wire.Header, F),
) bool {
	frame, ok := parse(f.Body)
	if ok {
		on(m, now, h, frame)
	}
	return ok
}

// wake makes Tick look at everything again, at the given time or before.
func (m *Membership) wake(at time.Duration) { m.earliest = min(m.earliest, at) }

// Tick does what is due, and returns the next deadline.
func (m *Membership) Tick(now time.Duration) time.Duration {
	if m.farewell.said {
		return m.sayBye(now)
	}
	cause, unfit := m.cfg.Transport.Unfit(now)
	if unfit != m.unfit {
		m.unfit = unfit
		m.wake(now)
	}
	if unfit && len(m.view.Members) > 1 {
		m.stepOut(now, cause)
	}
	for now >= m.earliest || len(m.offers.list) > 0 || m.awaitsCut {
		view := m.view
		m.earliest = timer.Never
		m.detect(now)
		m.lead(now)
		m.follow(now)
		m.merge(now)
		m.repeatInstall(now)
		if m.view == view && now < m.earliest {
			break
		}
	}
	return m.earliest
}

// due reports whether a deadline has come, and otherwise arranges to wake for it.
func (m *Membership) due(now, at time.Duration) bool {
	if now < at {
		m.wake(at)
	}
	return now >= at
}

// fire is Retry.Fire within our allowance, and arranges to wake for the next try.
func (m *Membership) fire(now time.Duration, r *timer.Retry) bool {
	if !m.mayPut(now, r.Deadline()) {
		return false
	}
	r.Fire(now)
	m.wake(r.Deadline())
	return true
}

// crowded reports whether the view is so large that members may rely on each other's frames.
func (m *Membership) crowded() bool { return len(m.view.Members) > 8 }

// retryInterval is the first interval between repeats of what the whole view answers.
func (m *Membership) retryInterval() time.Duration {
	return 20*time.Millisecond + time.Duration(len(m.view.Members))*time.Millisecond
}

// jitter spreads what every member does at once.
func (m *Membership) jitter(each time.Duration) time.Duration {
	return timer.Upto(m.cfg.Rand, time.Duration(len(m.view.Members))*each)
}
