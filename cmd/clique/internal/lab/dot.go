package lab

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gonum.org/v1/gonum/graph/formats/dot"
	"gonum.org/v1/gonum/graph/formats/dot/ast"

	"github.com/clique-mesh/clique"
)

// maxDOT is room for a complete graph of the largest size, with attributes.
const maxDOT = 4 << 20

func readDOT(path string) (graph, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	g, err := parseDOT(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

// decodeText follows a byte-order mark, which Windows tools write, if there is one.
func decodeText(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop))
}

// parseDOT ignores attributes, ports, directions and repeated edges.
func parseDOT(r io.Reader) (graph, error) {
	text, err := io.ReadAll(io.LimitReader(decodeText(r), maxDOT+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > maxDOT:
		return nil, fmt.Errorf("larger than %d MiB", maxDOT>>20)
	case bytes.IndexByte(text, 0) >= 0:
		return nil, errors.New("not text; save it as UTF-8")
	}
	// Nodes are numbers, so another encoding can only affect labels and comments.
	// The parser wants a comment's line to end.
	plain := strings.NewReplacer("\uFFFD", "_", "\u00A0", " ", "\r\n", "\n", "\r", "\n")
	file, err := dot.ParseString(plain.Replace(strings.ToValidUTF8(string(text), "_")) + "\n")
	if err != nil {
		return nil, fmt.Errorf("not a DOT graph: %s", strings.Replace(err.Error(), " error:", "", 1))
	}
	if len(file.Graphs) != 1 {
		return nil, fmt.Errorf("holds %d graphs; keep one", len(file.Graphs))
	}
	g := graph{}
	if _, err := g.addAll(file.Graphs[0].Stmts, 0); err != nil {
		return nil, err
	}
	if len(g) == 0 {
		return nil, errors.New("the graph has no nodes")
	}
	return g, g.checkConnected()
}

// addAll returns the nodes that the statements name, since a subgraph may be the end of an edge.
func (g graph) addAll(statements []ast.Stmt, depth int) (named []int, err error) {
	if depth > 100 {
		return nil, errors.New("subgraphs are nested too deeply")
	}
	for _, s := range statements {
		var chain []ast.Vertex
		switch s := s.(type) {
		case *ast.NodeStmt:
			chain = append(chain, s.Node)
		case *ast.Subgraph:
			chain = append(chain, s)
		case *ast.EdgeStmt:
			chain = append(chain, s.From)
			for e := s.To; e != nil; e = e.To {
				chain = append(chain, e.Vertex)
			}
		}
		var from []int
		for _, vertex := range chain {
			to, err := g.add(vertex, depth)
			if err != nil {
				return nil, err
			}
			for _, a := range from {
				for _, b := range to {
					if a == b {
						return nil, fmt.Errorf("node %d has an edge to itself", a)
					}
					g.connect(a, b)
				}
			}
			named, from = append(named, to...), to
		}
	}
	slices.Sort(named)
	return slices.Compact(named), nil
}

func (g graph) add(v ast.Vertex, depth int) ([]int, error) {
	if sub, ok := v.(*ast.Subgraph); ok {
		return g.addAll(sub.Stmts, depth+1)
	}
	name := strings.Trim(v.(*ast.Node).ID, `"`)
	id, ok := number(name)
	if !ok {
		return nil, fmt.Errorf("node %.40q: name nodes by whole numbers from 0 to %d, and put other names in labels", name, maxNumber)
	}
	if len(name) > 1 && name[0] == '0' { // to Graphviz, 07 and 7 are two nodes
		return nil, fmt.Errorf("node %.40q: write it as %d", name, id)
	}
	if _, known := g[id]; !known {
		if len(g) == clique.MaxMembers {
			return nil, fmt.Errorf("the graph has more than %d nodes", clique.MaxMembers)
		}
		g[id] = nil
	}
	return []int{id}, nil
}

// formatDOT draws the root doubled, and the tree's edges as bold arrows from parent to child.
func formatDOT(g graph, root int, tree []edge) []byte {
	b := []byte("graph lab {\n\tnode [shape=circle];\n")
	b = fmt.Appendf(b, "\t%d [shape=doublecircle];\n", root)
	for _, e := range g.edges() {
		if slices.Contains(tree, edge{e[1], e[0]}) {
			e = edge{e[1], e[0]}
		}
		style := "color=gray"
		if slices.Contains(tree, e) {
			style = "dir=forward, penwidth=2"
		}
		b = fmt.Appendf(b, "\t%d -- %d [%s];\n", e[0], e[1], style)
	}
	return append(b, "}\n"...)
}
