package lab

import (
	"math/rand/v2"
	"slices"
)

// noValue is the result when the rounds run out. Values start at 1.
const noValue = 0

// An agreement is a node's part in the rounds that the leader starts.
//
// In a round a node meets each neighbour once, in ascending order, and both take
// the mean of their values, rounded up. That is the order of the edges sorted by
// their ends, so the first edge not yet settled always has both its ends waiting
// on it: there is no deadlock, and the outcome does not depend on timing.
//
// The largest value never grows, and a meeting of unequal values either raises
// the sum, or keeps it and lowers the sum of squares. So enough rounds always agree.
type agreement struct {
	value int
	round int

	unmet  []int       // in this round; the first has our offer
	offers map[int]int // from neighbours that are ahead of us: at most one each

	running    bool  // we have yet to report on this round
	unreported []int // children
	low, high  int   // of the values in our subtree

	decided bool
	result  int
}

// preference draws a node's value, from 1 to values.
func preference(seed uint64, id, values int) int {
	return 1 + rand.New(rand.NewPCG(seed, 1+uint64(id))).IntN(values)
}

func (n *node) startRound(round int) {
	a := &n.agreement
	if round != a.round+1 || a.decided {
		return
	}
	a.round, a.running, a.low, a.high = round, true, maxNumber, 0
	a.unmet, a.unreported = slices.Clone(n.present), slices.Clone(n.election.children)
	n.tellChildren("round", round)
	n.makeOffer()
	n.meet()
}

func (n *node) makeOffer() {
	if a := &n.agreement; len(a.unmet) > 0 {
		n.tell(a.unmet[0], "offer", a.value)
	}
}

func (n *node) offered(from, value int) {
	n.agreement.offers[from] = value
	n.meet()
}

func (n *node) meet() {
	a := &n.agreement
	for len(a.unmet) > 0 {
		theirs, ok := a.offers[a.unmet[0]]
		if !ok {
			return
		}
		delete(a.offers, a.unmet[0])
		a.value, a.unmet = (a.value+theirs+1)/2, a.unmet[1:]
		n.makeOffer()
	}
	n.reportIfDone()
}

func (n *node) reported(from, low, high int) {
	if a := &n.agreement; remove(&a.unreported, from) {
		a.low, a.high = min(a.low, low), max(a.high, high)
		n.reportIfDone()
	}
}

// reportIfDone ends the round for this subtree. At the leader that is everybody,
// so no offer is still on its way.
func (n *node) reportIfDone() {
	a := &n.agreement
	if !a.running || len(a.unmet) > 0 || len(a.unreported) > 0 {
		return
	}
	a.running = false
	switch low, high := min(a.low, a.value), max(a.high, a.value); {
	case n.election.parent != outside:
		n.tell(n.election.parent, "report", low, high)
	case low == high:
		n.learnResult(a.round, low)
	case a.round < n.maxRounds:
		n.startRound(a.round + 1)
	default:
		n.learnResult(a.round, noValue)
	}
}

func (n *node) learnResult(rounds, value int) {
	a := &n.agreement
	if a.decided {
		return
	}
	a.decided, a.result = true, value
	n.report(event{Event: "result", Agreed: new(value != noValue), Value: value, Rounds: rounds})
	n.tellChildren("result", rounds, value)
}
