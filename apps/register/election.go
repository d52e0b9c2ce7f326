package register

import (
	"time"

	"github.com/clique-mesh/clique/apps/internal/pump"
)

const (
	patience     = 500 * time.Millisecond // for the first attempt's votes, and again for its receipts
	retryWithin  = 40 * time.Millisecond  // of the first defeat
	maxDoublings = 4                      // of both, with each further attempt
)

// A verdict is a voter's answer to a candidate.
type verdict byte

const (
	granted      verdict = iota
	outbid               // the vote for that epoch is gone, or the epoch is
	stale                // the candidate does not know the latest value
	needless             // Config.Needed
	unacceptable         // Config.Acceptable
	abstained            // a namesake is present
)

// An election is one attempt to set a value: first votes, then receipts. Whoever
// wants the value stands itself, even a client, so nobody carries on once it gives up.
type election struct {
	epoch    uint64 // 0 between attempts
	won      bool
	verdicts map[string]verdict // by voter's name, so that none counts twice
	attempts int
	due      time.Duration // the end of this attempt, or the start of the next
}

func (e *election) tally(v verdict) (n int) {
	for _, given := range e.verdicts {
		if given == v {
			n++
		}
	}
	return n
}

// judge decides on a candidate, and spends the vote if it is granted.
func (m *machine) judge(epoch, valueEpoch uint64, proposed []byte) verdict {
	switch {
	case m.roster.contested(m.roster.self, m.list):
		return abstained
	case epoch < m.epoch || epoch <= m.voted:
		return outbid
	case valueEpoch < m.value.Epoch:
		return stale
	case m.cfg.Needed != nil && m.value.Epoch > 0 && !m.cfg.Needed(m.value.Data):
		return needless
	case m.cfg.Acceptable != nil && !m.cfg.Acceptable(proposed):
		return unacceptable
	}
	m.voted, m.dirty = epoch, true
	return granted
}

func (m *machine) answerCandidate(from *peer, msg message) {
	if v := m.judge(msg.epoch, msg.valueEpoch, msg.data); v == granted {
		m.send(from.ID, message{kind: youHaveMyVote, arg: msg.epoch})
	} else {
		m.send(from.ID, message{kind: refusal, arg: msg.epoch, data: []byte{byte(v)}})
	}
}

// count takes a verdict on our candidacy.
func (m *machine) count(from *peer, epoch uint64, v verdict) {
	if e := &m.election; e.epoch != 0 && e.epoch == epoch && !e.won && m.roster.counts(from, m.list) {
		e.verdicts[from.Name] = v
	}
}

// confirm takes a voter's word on what it has stored, after we have won.
func (m *machine) confirm(from *peer, valueEpoch uint64) {
	e := &m.election
	if !e.won || valueEpoch < e.epoch || !m.roster.counts(from, m.list) {
		return
	}
	if valueEpoch == e.epoch {
		e.verdicts[from.Name] = granted
	} else if _, stored := e.verdicts[from.Name]; !stored {
		e.verdicts[from.Name] = outbid
	}
}

// canStand spares the epochs, and the disks, an election that cannot be won.
func (m *machine) canStand() bool { return m.roster.hasMajority(m.list) && m.ambiguity() == nil }

// campaign moves the first waiting Set along.
func (m *machine) campaign(now time.Duration) {
	e := &m.election
	if len(m.sets) == 0 {
		return
	}
	req := m.sets[0]
	if req.initial && m.value.Epoch > 0 {
		m.finish(req, Value{}, nil)
		m.campaign(now)
		return
	}
	if e.epoch == 0 && now >= e.due && m.canStand() {
		m.stand(now, req)
	}
	if e.epoch == 0 {
		return
	}
	ayes := e.tally(granted)
	undecided := 0
	for _, p := range m.roster.present(m.list) {
		if _, ok := e.verdicts[p.Name]; !ok {
			undecided++
		}
	}
	switch {
	case ayes >= m.Voters.Majority():
		if !e.won {
			m.announce(now, req)
		}
	case m.veto() != nil:
	case ayes+undecided < m.Voters.Majority() && (undecided == 0 || e.tally(needless)+e.tally(unacceptable) == 0), now >= e.due:
		// Rivals must not retry in step. After a veto we hear everybody out, to give the true reason.
		wait := retryWithin << min(e.attempts, maxDoublings)
		*e = election{attempts: e.attempts + 1, due: now + wait/4 + time.Duration(m.rand.Int64N(int64(wait)))}
	}
}

func (m *machine) stand(now time.Duration, req *request) {
	m.observe(m.epoch + 1)
	e := &m.election
	e.epoch, e.verdicts, e.due = m.epoch, map[string]verdict{}, now+patience<<min(e.attempts, maxDoublings)
	m.send("", message{kind: electMe, valueEpoch: m.value.Epoch, data: req.data})
	if m.isVoter() {
		m.count(m.roster.self, e.epoch, m.judge(e.epoch, m.value.Epoch, req.data))
	}
}

// announce sends out the winner's value.
func (m *machine) announce(now time.Duration, req *request) {
	e := &m.election
	e.won, e.due, req.announced = true, now+patience<<min(e.attempts, maxDoublings), true
	clear(e.verdicts)
	if !m.isVoter() {
		m.send("", message{kind: update, valueEpoch: e.epoch, data: req.data})
		return
	}
	m.adopt(now, Value{req.data, e.epoch})
	m.confirm(m.roster.self, m.value.Epoch)
}

// settleSet answers the first Set if its fate is known, and returns when campaign is next needed.
func (m *machine) settleSet() time.Duration {
	e := &m.election
	if len(m.sets) == 0 {
		return pump.Never
	}
	req := m.sets[0]
	switch err := m.veto(); {
	case e.won && e.tally(granted) >= m.Voters.Majority():
		m.finish(req, Value{req.data, e.epoch}, nil)
	case err != nil:
		m.finish(req, Value{}, err)
	}
	if len(m.sets) == 0 || e.epoch == 0 && !m.canStand() {
		return pump.Never
	}
	return e.due
}
