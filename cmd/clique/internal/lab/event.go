package lab

import (
	"encoding/json"
	"fmt"
	"io"
)

// An event is something that a node has learned.
type event struct {
	Event   string `json:"event"`
	Address string `json:"address,omitzero"`
	Nodes   []int  `json:"nodes,omitzero"`
	From    *int   `json:"from,omitzero"`
	Rumor   string `json:"rumor,omitzero"`
	Leader  *int   `json:"leader,omitzero"`
	Tree    []edge `json:"tree,omitzero"`
	Agreed  *bool  `json:"agreed,omitzero"`
	Value   int    `json:"value,omitzero"`
	Rounds  int    `json:"rounds,omitzero"`
}

func (e event) String() string {
	switch e.Event {
	case "listening":
		return "listening on " + e.Address
	case "view":
		return "in a view of " + plural(len(e.Nodes), "node") + " " + join(e.Nodes, ", ")
	case "active":
		return fmt.Sprintf("neighbour %d is active", *e.From)
	case "heard":
		if e.From != nil {
			return fmt.Sprintf("heard %q from %d", e.Rumor, *e.From)
		}
		return fmt.Sprintf("heard %q", e.Rumor)
	case "trusted":
		return fmt.Sprintf("trusts %q", e.Rumor)
	case "leader":
		return fmt.Sprintf("the leader is %d, and the tree is [%s]", *e.Leader, formatTree(e.Tree, " "))
	default:
		return verdict(e.Value, e.Rounds)
	}
}

func verdict(value, rounds int) string {
	if value == noValue {
		return fmt.Sprintf("no agreement by round %d", rounds)
	}
	return fmt.Sprintf("agreed on %d in round %d", value, rounds)
}

// emit writes a result or an event, for people or as one line of JSON.
func emit(w io.Writer, asJSON bool, v fmt.Stringer) error {
	if asJSON {
		return json.NewEncoder(w).Encode(v)
	}
	_, err := fmt.Fprintln(w, v)
	return err
}
