package lab

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestRandomGraphs(t *testing.T) {
	for _, size := range [][2]int{{1, 0}, {2, 1}, {10, 9}, {10, 20}, {10, 45}, {256, 600}} {
		g, err := randomGraph(size[0], size[1], 1)
		again, _ := randomGraph(size[0], size[1], 1)
		if err != nil || len(g) != size[0] || len(g.edges()) != size[1] || g.checkConnected() != nil || !reflect.DeepEqual(g, again) {
			t.Errorf("%v: %v, %v", size, g, err)
		}
	}
	for _, size := range [][2]int{{0, 0}, {-1, 0}, {10, 8}, {10, 46}, {257, 300}} {
		if _, err := randomGraph(size[0], size[1], 1); !errors.Is(err, ErrUsage) {
			t.Errorf("%v: %v", size, err)
		}
	}
}

func TestReadDOT(t *testing.T) {
	const plain = "graph { 1 -- 2; 1 -- 3 }"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	want := graph{1: {2, 3}, 2: {1}, 3: {1}}
	for _, text := range []string{
		plain, wide, "\ufeff" + plain, plain + " // no line end",
		"graph {\r\n2 -- 1 -- 3\r\n}\r\n",
		"graph {\r// old line ends\r2 -- 1 -- 3\r}\r",
		"graph {\u00a01 -- 2; 1 -- 3 }",
		`strict digraph G { "1" -> 2; 2 -> 1; 1:n -> 3 [color=red] }`,
		"graph { rankdir=LR; node [shape=box]; subgraph s { 1 -- {2 3} } }",
		"graph { 1 [label=\"caf\xe9\"]; 1 -- 2; 1 -- 3 }",
		string(formatDOT(want, 2, []edge{{2, 1}})),
	} {
		if got, err := parseDOT(strings.NewReader(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestBadDOT(t *testing.T) {
	var long strings.Builder
	for i := range 257 {
		fmt.Fprint(&long, " -- ", i+1)
	}
	for text, want := range map[string]string{
		"":                                "not a DOT graph",
		"graph {\n1 -- }":                 "2:6",
		"graph {}":                        "no nodes",
		"graph {1} graph {2}":             "2 graphs",
		"graph { 1 -- 2; 3 -- 4; 5 }":     "no path leads from node 1 to 3, 4, 5",
		"graph { 1 -- 1 }":                "itself",
		"graph { a -- b }":                `node "a"`,
		"graph { 1 -- -2 }":               `node "-2"`,
		"graph { 7 -- 07 }":               "write it as 7",
		"g\x00r\x00":                      "UTF-8",
		"graph { 0" + long.String() + "}": "more than 256",
		strings.Repeat(" ", maxDOT+1):     "larger",
		"graph" + strings.Repeat("{", 200) + "1" + strings.Repeat("}", 200): "nested",
	} {
		if _, err := parseDOT(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestDOTShowsTheTree(t *testing.T) {
	const want = `graph lab {
	node [shape=circle];
	3 [shape=doublecircle];
	1 -- 2 [color=gray];
	3 -- 1 [dir=forward, penwidth=2];
	3 -- 2 [dir=forward, penwidth=2];
}
`
	if got := formatDOT(graph{1: {2, 3}, 2: {1, 3}, 3: {1, 2}}, 3, []edge{{3, 1}, {3, 2}}); string(got) != want {
		t.Errorf("got\n%s", got)
	}
}
