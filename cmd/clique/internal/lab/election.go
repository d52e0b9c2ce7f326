package lab

import (
	"cmp"
	"slices"
)

const noWave = -1

// An election is a node's part in the largest wave that has reached it: Chang's
// echo algorithm, with extinction.
//
// A wave comes back only if every node has joined it, and a candidate joins none
// smaller than its own. So of those that stand together only the largest hears
// its echo. A larger one that stands later starts the election afresh.
type election struct {
	wave       int
	parent     int   // outside at the wave's candidate
	unanswered []int // explored, and yet to say whether they are children
	children   []int
	unechoed   []int  // children
	tree       []edge // below this node; once decided, all of it
	decided    bool
}

// stand makes this node a candidate, in this view and all later ones.
func (n *node) stand() {
	n.candidate = true
	if n.id > n.election.wave {
		n.joinWave(n.id, outside)
	}
}

func (n *node) restartElection() {
	n.election, n.agreement = election{wave: noWave, parent: outside}, agreement{}
	if n.candidate {
		n.stand()
	}
}

func (n *node) joinWave(wave, parent int) {
	n.election = election{wave: wave, parent: parent}
	n.agreement = agreement{value: n.prefers, offers: map[int]int{}}
	if parent != outside {
		n.tell(parent, "child", 1)
	}
	for _, id := range n.present {
		if id != parent {
			n.election.unanswered = append(n.election.unanswered, id)
			n.tell(id, "explore")
		}
	}
	n.echoIfDone()
}

func (n *node) answered(from int, isChild bool) {
	e := &n.election
	if !remove(&e.unanswered, from) {
		return
	}
	if isChild {
		e.children, e.unechoed = append(e.children, from), append(e.unechoed, from)
		e.tree = append(e.tree, edge{n.id, from})
	}
	n.echoIfDone()
}

func (n *node) echoed(from int, subtree []edge) {
	if e := &n.election; remove(&e.unechoed, from) {
		e.tree = append(e.tree, subtree...)
		n.echoIfDone()
	}
}

func (n *node) echoIfDone() {
	switch e := &n.election; {
	case len(e.unanswered) > 0 || len(e.unechoed) > 0:
	case e.parent != outside:
		n.send(e.parent, typeConsensus, step{op: "echo", wave: e.wave, tree: e.tree}.String())
	default:
		slices.SortFunc(e.tree, compareEdges)
		n.learnLeader(e.tree)
		if n.maxRounds > 0 {
			n.startRound(1)
		}
	}
}

func compareEdges(a, b edge) int { return cmp.Or(cmp.Compare(a[0], b[0]), cmp.Compare(a[1], b[1])) }

func (n *node) learnLeader(tree []edge) {
	e := &n.election
	if e.decided {
		return
	}
	e.decided, e.tree = true, tree
	n.report(event{Event: "leader", Leader: new(e.wave), Tree: append([]edge{}, tree...)})
	announcement := step{op: "leader", wave: e.wave, tree: tree}.String()
	for _, child := range e.children {
		n.send(child, typeConsensus, announcement)
	}
}
