package leader

import (
	"log/slog"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

// A machine is one member, voter or observer.
//
// Nothing leaves it but through Tick, and Tick saves first. So no message and no
// lease ever relies on a vote or a promise that a crash could take back.
type machine struct {
	stands   bool          // the program can lead
	span     time.Duration // of the promises that we ask for
	store    *voter.Store  // nil for an observer
	log      *slog.Logger
	onLease  func(lease)
	onChange func(name string, token uint64) // may be nil

	state
	saved      state
	boundUntil time.Duration // by the promise

	roster    roster
	introduce bool // somebody in the view has not had our status

	claim               claim
	lastTerm            uint64 // the highest that we have claimed, or been refused for
	vacant              bool   // we could stand, and nobody leads or stands ahead of us
	vacantSince, turnAt time.Duration
	inOffice            bool // from our election until the program's function returns
	restUntil           time.Duration

	held   lease  // as given to onLease
	leader uint64 // the token given to onChange
	out    []pump.Message
}

func (m *machine) isVoter() bool { return m.store != nil }

// Handle takes an event of the room.
func (m *machine) Handle(now time.Duration, ev clique.Event) {
	switch ev := ev.(type) {
	case *clique.View:
		m.introduce = m.introduce || m.roster.self == nil || len(ev.Joined) > 0
		m.roster.install(ev)
		m.roster.self.votes = m.isVoter()
	case *clique.Message:
		from := m.roster.find(ev.From.ID)
		if ev.Stream != stream || from == nil || from == m.roster.self {
			return
		}
		if msg, err := decode(ev.Data); err != nil {
			m.log.Debug("dropped a message", "from", from.Name, "error", err)
		} else {
			m.receive(now, from, msg)
		}
	}
}

func (m *machine) receive(now time.Duration, from *peer, msg message) {
	switch {
	case msg.list != m.Voters.Digest() || !m.Voters.Has(from.Name):
		if !from.warned {
			m.log.Warn("ignoring a voter that has another list", "voter", from.Name, "ours", m.Voters)
		}
		from.warned = true
	case msg.kind == status:
		m.hear(now, from, msg)
	case msg.kind == grant || msg.kind == refusal:
		m.count(from, msg)
	}
}

// address makes a message for one member, or with "" for all.
func (m *machine) address(to clique.MemberID, msg message) pump.Message {
	msg.list, msg.voted = m.Voters.Digest(), m.voted
	return pump.Message{Data: msg.encode(), Options: clique.Options{Stream: stream, To: to}}
}

// Tick does what is due. After an error the machine must not be ticked again: a
// failed sync says nothing about what the disk now holds.
func (m *machine) Tick(now time.Duration) (out []pump.Message, deadline time.Duration, err error) {
	if m.roster.self == nil {
		return nil, pump.Never, nil
	}
	if m.isVoter() {
		m.campaign(now)
		m.announce(now)
		m.answer(now)
		m.tally(now)
		m.announce(now) // again, if that has elected us
		if err := m.save(); err != nil {
			return nil, pump.Never, err
		}
	}
	m.notify(now)
	out, m.out = m.out, nil
	return out, m.deadline(now), nil
}

// notify comes before the messages go out, so a lease has ended here before anybody hears that it has.
func (m *machine) notify(now time.Duration) {
	if m.held != m.claim.lease {
		m.held = m.claim.lease
		m.onLease(m.held)
	}
	name, token := "", uint64(0)
	if p := m.roster.leader(now); p != nil {
		name, token = p.Name, p.last.term
	}
	if token != m.leader && m.onChange != nil {
		m.onChange(name, token)
	}
	m.leader = token
}

func (m *machine) deadline(now time.Duration) time.Duration {
	deadline := pump.Never
	consider := func(at time.Duration) {
		if at > now {
			deadline = min(deadline, at)
		}
	}
	for _, at := range []time.Duration{m.boundUntil, m.turnAt, m.restUntil, m.claim.lease.until} {
		consider(at)
	}
	if m.claim.term > 0 {
		consider(m.claim.renewAt)
	}
	for _, p := range m.roster.peers {
		if p.claims(now) {
			consider(p.lapsesAt())
		}
	}
	return deadline
}
