package lab

import (
	"fmt"
	"slices"
	"strings"
)

// A step is the payload of a CONSENSUS message: OP;WAVE, then numbers or a tree.
// A wave is named by the candidate that started it.
type step struct {
	op      string
	wave    int
	numbers []int
	tree    []edge
}

// arity is how many numbers follow the wave.
func arity(op string) (numbers int, known bool) {
	switch op {
	case "explore", "echo", "leader":
		return 0, true
	case "child", "round", "offer":
		return 1, true
	case "report", "result":
		return 2, true
	}
	return 0, false
}

func (s step) String() string {
	text := s.op + ";" + join(append([]int{s.wave}, s.numbers...), ";")
	if len(s.tree) > 0 {
		text += ";" + formatTree(s.tree, ",")
	}
	return text
}

func formatTree(tree []edge, separator string) string {
	words := make([]string, len(tree))
	for i, e := range tree {
		words[i] = join(e[:], "-")
	}
	return strings.Join(words, separator)
}

func parseStep(payload string) (s step, ok bool) {
	fields := strings.Split(payload, ";")
	s.op, fields = fields[0], fields[1:]
	if (s.op == "echo" || s.op == "leader") && len(fields) == 2 {
		if s.tree, ok = parseTree(fields[1]); !ok {
			return step{}, false
		}
		fields = fields[:1]
	}
	if numbers, known := arity(s.op); !known || len(fields) != 1+numbers {
		return step{}, false
	}
	for _, field := range fields {
		n, ok := number(field)
		if !ok {
			return step{}, false
		}
		s.numbers = append(s.numbers, n)
	}
	s.wave, s.numbers = s.numbers[0], s.numbers[1:]
	return s, s.op != "child" || s.numbers[0] <= 1
}

func parseTree(text string) (tree []edge, ok bool) {
	for word := range strings.SplitSeq(text, ",") {
		a, b, _ := strings.Cut(word, "-")
		parent, ok1 := number(a)
		child, ok2 := number(b)
		if !ok1 || !ok2 || len(tree) == maxNodes {
			return nil, false
		}
		tree = append(tree, edge{parent, child})
	}
	return tree, true
}

func (n *node) parseConsensus(m message) (act func(), err error) {
	if m.payload == "coordinator" {
		return n.stand, nil
	}
	s, ok := parseStep(m.payload)
	if !ok {
		return nil, fmt.Errorf("payload: CONSENSUS takes coordinator, or a step such as explore;4, not %.40q", m.payload)
	}
	return func() {
		// A message may be delivered in a later view than it was sent in, after the restart.
		if m.view == n.view && slices.Contains(n.present, m.peer) {
			n.step(m.peer, s)
		}
	}, n.needNeighbour(m)
}

func (n *node) step(from int, s step) {
	if s.op == "explore" && s.wave > n.election.wave {
		n.joinWave(s.wave, from)
		return
	}
	if s.wave != n.election.wave {
		return // a smaller wave dies where it meets a larger
	}
	fromParent := from == n.election.parent
	switch s.op {
	case "explore":
		n.tell(from, "child", 0)
	case "child":
		n.answered(from, s.numbers[0] == 1)
	case "echo":
		n.echoed(from, s.tree)
	case "leader":
		if fromParent {
			n.learnLeader(s.tree)
		}
	case "round":
		if fromParent {
			n.startRound(s.numbers[0])
		}
	case "offer":
		n.offered(from, s.numbers[0])
	case "report":
		n.reported(from, s.numbers[0], s.numbers[1])
	case "result":
		if fromParent {
			n.learnResult(s.numbers[0], s.numbers[1])
		}
	}
}

// tell sends a step of the current wave.
func (n *node) tell(to int, op string, numbers ...int) {
	n.send(to, typeConsensus, step{op: op, wave: n.election.wave, numbers: numbers}.String())
}

func (n *node) tellChildren(op string, numbers ...int) {
	for _, child := range n.election.children {
		n.tell(child, op, numbers...)
	}
}
