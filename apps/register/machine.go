package register

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/pump"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

const gossipEvery = 5 * time.Second

// A machine is one member, voter or client.
//
// Nothing leaves it but through Tick, and Tick saves first. So no message, answer
// or notice ever relies on an epoch, vote or value that a crash could take back.
type machine struct {
	cfg    Config
	store  *voter.Store // nil for a client
	rand   *rand.Rand
	notify func(Value)

	state           // a client borrows its voters from those that it hears
	list     uint64 // their digest
	dirty    bool
	notified uint64 // the epoch of the last value given to notify

	roster    roster
	seniority time.Duration // our age when a namesake appeared, or Never
	gossipAt  time.Duration

	sets, gets []*request
	election   election // for sets[0]
	queries    uint64   // sent so far

	out []pump.Message
}

func newMachine(cfg Config, st state, store *voter.Store, random *rand.Rand, notify func(Value)) *machine {
	m := &machine{
		cfg: cfg, store: store, rand: random, notify: notify,
		state: st, list: st.Voters.Digest(), seniority: pump.Never, gossipAt: pump.Never,
	}
	if m.isVoter() {
		m.gossipAt = gossipEvery
	}
	if cfg.Initial != nil {
		m.set(&request{data: cfg.Initial, initial: true, answer: func(_ Value, err error) {
			if err != nil {
				cfg.Logger.Info("the initial value was not set", "error", err)
			}
		}})
	}
	return m
}

func (m *machine) isVoter() bool { return m.store != nil }

// Handle takes an event of the room.
func (m *machine) Handle(now time.Duration, ev clique.Event) {
	switch ev := ev.(type) {
	case *clique.View:
		m.install(now, ev)
	case *clique.Message:
		from := m.roster.find(ev.From.ID)
		if ev.Stream != roomTag || from == nil || from == m.roster.self {
			return
		}
		if msg, err := decode(ev.Data); err != nil {
			m.cfg.Logger.Debug("dropped a message", "from", from.Name, "error", err)
		} else {
			m.receive(now, from, msg)
		}
	}
}

// install introduces us to whoever has joined.
func (m *machine) install(now time.Duration, v *clique.View) {
	m.roster.install(now, v)
	self := m.roster.self
	self.known = true
	if m.isVoter() {
		self.last = message{list: m.list, voters: m.Voters}
		m.freezeSeniority(now)
	}
	if len(v.Together) == len(v.Members) {
		return
	}
	if m.isVoter() {
		m.sendUpdate(now, "", 0)
	} else {
		m.send("", message{kind: hello})
	}
	if len(m.gets) > 0 {
		m.send("", message{kind: query, arg: m.queries})
	}
}

func (m *machine) receive(now time.Duration, from *peer, msg message) {
	switch {
	case msg.kind == hello:
		from.known = true
	case msg.kind == query:
		if m.isVoter() {
			m.sendUpdate(now, from.ID, msg.arg)
		}
	case msg.kind == update && msg.voters.Has(from.Name):
		m.meet(from, msg)
	}
	if m.Voters == nil || msg.list != m.list {
		return
	}
	m.observe(msg.epoch)
	switch msg.kind {
	case update:
		// A client believes only voters, so that it never shows a value that nobody has stored.
		if m.isVoter() || msg.voters != nil {
			m.adopt(now, Value{msg.data, msg.valueEpoch})
		}
		m.confirm(from, msg.valueEpoch)
	case electMe:
		if m.isVoter() {
			m.answerCandidate(from, msg)
		}
	case youHaveMyVote:
		m.count(from, msg.arg, granted)
	case refusal:
		if len(msg.data) == 1 && verdict(msg.data[0]) != granted {
			m.count(from, msg.arg, verdict(msg.data[0]))
		}
	case query, hello:
	}
}

func (m *machine) observe(epoch uint64) {
	if epoch > m.epoch {
		m.epoch, m.dirty = epoch, true
	}
}

// adopt takes a newer value. A voter tells everybody at once, which is also its receipt to the winner.
func (m *machine) adopt(now time.Duration, v Value) {
	if v.Epoch > m.value.Epoch {
		m.value, m.dirty = v, true
		if m.isVoter() {
			m.sendUpdate(now, "", 0)
		}
	}
}

func (m *machine) sendUpdate(now time.Duration, to clique.MemberID, query uint64) {
	m.send(to, message{
		kind: update, valueEpoch: m.value.Epoch, data: m.value.Data,
		arg: query, age: m.age(now), voters: m.Voters,
	})
}

// send queues a message for one member, or with "" for all.
func (m *machine) send(to clique.MemberID, msg message) {
	msg.list, msg.epoch = m.list, m.epoch
	m.out = append(m.out, pump.Message{Data: msg.encode(), Options: clique.Options{Stream: roomTag, To: to}})
}

// gossip tells one other voter our value now and then.
func (m *machine) gossip(now time.Duration) {
	if now < m.gossipAt {
		return
	}
	m.gossipAt = now + gossipEvery
	if others := m.roster.otherVoters(); len(others) > 0 {
		m.sendUpdate(now, others[m.rand.IntN(len(others))].ID, 0)
	}
}

// Tick does what is due. After an error the machine must not be used again: a
// failed sync says nothing about what the disk now holds.
func (m *machine) Tick(now time.Duration) (out []pump.Message, deadline time.Duration, err error) {
	if m.roster.self == nil {
		return nil, pump.Never, nil
	}
	if !m.isVoter() {
		m.chooseVoters(now)
	} else if err := m.yield(now); err != nil {
		return nil, pump.Never, err
	}
	m.campaign(now)
	m.gossip(now)

	if m.dirty && m.isVoter() {
		if err := m.store.Save(m.encode()); err != nil {
			return nil, pump.Never, fmt.Errorf("%w: %w", ErrState, err)
		}
	}
	m.dirty = false
	if m.value.Epoch != m.notified {
		m.notified = m.value.Epoch
		m.notify(m.value)
	}
	deadline = min(m.gossipAt, m.roster.deadline(now), m.settleSet(), m.settleGets(now))
	out, m.out = m.out, nil
	return out, deadline, nil
}
