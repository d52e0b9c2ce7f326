package register

import (
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/internal/pump"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

const (
	maxRequests = 256         // of each kind
	getGrace    = time.Second // for a majority, once one voter has answered
)

// A request is a call of Set or Get. It is answered exactly once.
type request struct {
	answer func(Value, error)

	data      []byte // Set
	initial   bool   // void once there is any value
	announced bool   // an update with data has gone out

	query uint64        // Get
	due   time.Duration // when to make do with a minority
}

func (m *machine) set(req *request) {
	if len(m.sets) == maxRequests {
		req.answer(Value{}, ErrBusy)
		return
	}
	m.sets = append(m.sets, req)
}

func (m *machine) get(req *request) {
	if len(m.gets) == maxRequests {
		req.answer(Value{}, ErrBusy)
		return
	}
	m.queries++
	req.query, req.due = m.queries, pump.Never
	m.gets = append(m.gets, req)
	m.send("", message{kind: query, arg: m.queries})
}

// cancel gives a request up, unless it has been answered.
func (m *machine) cancel(req *request) {
	if slices.Contains(m.gets, req) {
		m.finish(req, m.value, m.shortfall())
	} else if slices.Contains(m.sets, req) {
		m.finish(req, Value{}, m.shortfall())
	}
}

// abandon fails all requests of a machine that has stopped.
func (m *machine) abandon(err error) {
	for _, req := range slices.Concat(m.sets, m.gets) {
		m.finish(req, Value{}, err)
	}
}

func (m *machine) finish(req *request, v Value, err error) {
	if len(m.sets) > 0 && m.sets[0] == req {
		m.election = election{}
	}
	is := func(r *request) bool { return r == req }
	m.sets, m.gets = slices.DeleteFunc(m.sets, is), slices.DeleteFunc(m.gets, is)
	if err != nil && req.announced {
		err = fmt.Errorf("%w; %w", err, ErrUncertain)
	}
	req.answer(v, err)
}

// settleGets answers the Gets that it can, and returns when it is next needed.
func (m *machine) settleGets(now time.Duration) time.Duration {
	deadline := pump.Never
	for _, req := range slices.Clone(m.gets) {
		answers := 0
		for _, p := range m.roster.present(m.list) {
			if p == m.roster.self || p.answered >= req.query {
				answers++
			}
		}
		if answers > 0 {
			req.due = min(req.due, now+getGrace)
		}
		switch err := m.ambiguity(); {
		case err != nil:
			m.finish(req, Value{}, err)
		case answers >= m.Voters.Majority():
			m.finish(req, m.value, nil)
		case now >= req.due:
			m.finish(req, m.value, m.shortfall())
		default:
			deadline = min(deadline, req.due)
		}
	}
	return deadline
}

// veto returns the reason why trying the first Set again would be of no use, if there is one.
func (m *machine) veto() error {
	e := &m.election
	if e.epoch == 0 {
		return m.ambiguity()
	}
	needs, values := e.tally(needless), e.tally(unacceptable)
	if needs+values <= len(m.Voters)-m.Voters.Majority() {
		return nil
	}
	return fmt.Errorf("%w: of %d voters, %d see no need for a change and %d do not accept the value",
		ErrVetoed, len(m.Voters), needs, values)
}

// shortfall says why a request has not found its majority.
func (m *machine) shortfall() error {
	if m.Voters == nil {
		return fmt.Errorf("%w: no voter is in reach", ErrNoMajority)
	}
	var present voter.List
	for _, p := range m.roster.present(m.list) {
		present = append(present, p.Name)
	}
	if len(present) >= m.Voters.Majority() {
		return fmt.Errorf("%w: %d of %d voters are in reach, but too few agreed in time", ErrNoMajority, len(present), len(m.Voters))
	}
	missing := slices.DeleteFunc(slices.Clone(m.Voters), present.Has)
	return fmt.Errorf("%w: %d of %d voters are in reach and %d are needed; missing or in conflict: %v",
		ErrNoMajority, len(present), len(m.Voters), m.Voters.Majority(), missing)
}
