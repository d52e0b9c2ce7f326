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
	for _, size := range [][2]int{{1, 0}, {2, 1}, {10, 9}, {10, 20}, {10, 45}, {999, 2000}} {
		g, err := randomGraph(size[0], size[1], 1)
		again, _ := randomGraph(size[0], size[1], 1)
		if err != nil || len(g) != size[0] || len(g.edges()) != size[1] || len(g.cutOff()) > 0 || !reflect.DeepEqual(g, again) {
			t.Errorf("%v: %v, %v", size, g, err)
		}
	}
	for _, size := range [][2]int{{0, 0}, {-1, 0}, {10, 8}, {10, 46}, {1000, 2000}} {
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
		"# 1 \"file\"\nGraph \"a b\" { /* } */ 1:p:n--2 [label=<<b>]</b>>][w=-.5; x=\"\\\"]\" + \"y\",] 3--1 }",
		string(formatDOT(want, 2, []edge{{2, 1}})),
	} {
		if got, err := parseDOT(strings.NewReader(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestBadDOT(t *testing.T) {
	var long strings.Builder
	for i := range maxNodes {
		fmt.Fprint(&long, "\n-- ", i+1)
	}
	for text, want := range map[string]string{
		"":                                     "line 1: not a DOT graph",
		"// edges\n1,2\n":                      `line 2: not a DOT graph: it should begin with "graph {", but here is "1"`,
		"graph g\n1 -- 2":                      `line 2: a "{" is missing before "1"`,
		"graph {\n1 --\n}":                     `line 2: the edge lacks its second node: after "--" comes "}"`,
		"graph {\r\n-- 1 }":                    `line 2: a node should come here, not "--"`,
		"graph {\n1 - 2 }":                     "line 2: write an edge with two plain hyphens",
		"graph {\n1 – 2 }":                     "line 2: write an edge with two plain hyphens",
		"graph {\n1 -> 2 }":                    `line 2: "->" needs a digraph`,
		"graph {\n1 -- 2, 3 }":                 "line 2: a comma cannot",
		"graph {\n1: -- 2 }":                   "line 2: the name of a port",
		"\ngraph {\n1 -- 2\n":                  `line 2: a "{" is never closed`,
		"graph {\n1 [a=b\n}":                   `line 2: a "[" is never closed`,
		"graph {\n1 [a=b\n2 -- 1 }":            `line 3: "2" has no value: inside the "[" of line 2`,
		"graph {\n1 [a=] }":                    `line 2: the value of "a" is missing`,
		"graph {\n1 [a=b/c] }":                 `line 2: "/" cannot stand among attributes`,
		"graph {\n1 [a=\"b]\n}":                "line 2: a quotation mark is never closed",
		"graph {\n1 [a=<<b>]\n}":               `line 2: a "<" is never closed`,
		"graph {\n1 /*/\n}":                    "line 2: a comment is never closed",
		"graph {1}\n}":                         `line 2: "}" comes after the "}" that ends the graph`,
		"graph {}":                             "line 1: the graph has no nodes",
		"graph {1}\ngraph {2}":                 "line 2: a second graph",
		"graph { 1 -- 2\n3 -- 4\n5 }":          "line 2: the graph is disconnected: no path leads from node 1 to 3, 4, 5",
		"graph { /*\n*/ 1 -- {2 1} }":          "line 2: node 1 has an edge to itself",
		"graph { 1 [label=\"a\na\"]\n1 -- a }": `line 3: node "a"`,
		"graph { 1 -- -2 }":                    `line 1: node "-2"`,
		"graph { 1 -- \x1b }":                  `comes "\x1b"`,
		"graph { 7 -- 07 }":                    `line 1: node "07": write it as 7`,
		"g\x00r\x00":                           "UTF-8",
		"graph { 0" + long.String() + "}":      "line 1000: with node 999 the graph has more than 999 nodes",
		strings.Repeat(" ", maxDOT+1):          "larger",
		"graph" + strings.Repeat("{", 200):     "line 1: subgraphs are nested",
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
