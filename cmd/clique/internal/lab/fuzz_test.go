package lab

import (
	"slices"
	"strings"
	"testing"

	"github.com/clique-mesh/clique"
)

func FuzzDOT(f *testing.F) {
	f.Add("graph { 1 -- 2 -- 3 [label=x] }")
	f.Add("\ufeffstrict digraph g { \"1\":n -> {2 subgraph s {3}} // note\r\n}")
	f.Fuzz(func(t *testing.T, text string) {
		g, err := parseDOT(strings.NewReader(text))
		if err != nil {
			if !strings.HasPrefix(err.Error(), "line ") {
				t.Fatalf("%q is refused without a line: %v", text, err)
			}
			return
		}
		for node, neighbours := range g {
			for _, other := range neighbours {
				if other == node || !slices.Contains(g[other], node) {
					t.Fatalf("%q gave an edge from %d to %d that does not lead back", text, node, other)
				}
			}
		}
	})
}

func FuzzRequest(f *testing.F) {
	f.Add(`{"uuid":"a","timestamp":"2006-01-02T15:04:05Z","src_uid":1,"type":"CONTROL","payload":"DISTRIBUTE RUMOR 2;news"}`)
	f.Add(`{"src_uid":"1"}`)
	f.Fuzz(func(t *testing.T, text string) {
		r := strings.NewReader(text)
		if _, err := readRequest(r); len(text)-r.Len() > maxRequest || err == nil && !strings.Contains(text, "{") {
			t.Errorf("%q: read %d bytes, with the error %v", text, len(text)-r.Len(), err)
		}
	})
}

func FuzzEnvelope(f *testing.F) {
	f.Add(`{"lab":1,"view":"V","type":"CONSENSUS","payload":"explore;3","id":"u","from":2,"to":1}`)
	f.Fuzz(func(t *testing.T, text string) {
		self, other := clique.Member{ID: "A", Name: "#1"}, clique.Member{ID: "B", Name: "#2"}
		r := newRunner(nil, &node{id: 1, neighbours: []int{2}}, nil, func(int, int, []event) {})
		r.enter(&clique.View{ID: "V", Members: []clique.Member{self, other}})
		r.receive(&clique.Message{From: other, Direct: true, Data: []byte(text)})
		for _, p := range r.outbox {
			if p.From != 1 || p.To != 2 || p.member != other.ID {
				t.Errorf("%q drew %+v", text, p)
			}
		}
	})
}
