package lab

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxDOT is room for a complete graph of the largest size, with attributes.
const maxDOT = 32 << 20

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
	}
	// Nodes are numbers, so another encoding can only affect labels and comments.
	plain := strings.NewReplacer("\u00A0", " ", "\r\n", "\n", "\r", "\n").Replace(string(text))
	if before, _, found := strings.Cut(plain, "\x00"); found {
		return nil, fmt.Errorf("line %d: has a zero byte, so it is not plain text; save it as UTF-8", 1+strings.Count(before, "\n"))
	}
	p := parser{scanner: newScanner(plain), graph: graph{}, lines: map[int]int{}}
	if p.file(); p.err != nil {
		return nil, p.err
	}
	return p.graph, nil
}

// formatDOT draws the root, if the graph has it, doubled, and the tree's edges as bold arrows from parent to child.
func formatDOT(g graph, root int, tree []edge) []byte {
	inTree := map[edge]bool{}
	for _, e := range tree {
		inTree[e] = true
	}
	b := []byte("graph lab {\n\tnode [shape=circle];\n")
	if _, ok := g[root]; ok {
		b = fmt.Appendf(b, "\t%d [shape=doublecircle];\n", root)
	} else {
		b = fmt.Appendf(b, "\t%d;\n", g.nodes()[0]) // a graph of one node has no edge to name it
	}
	for _, e := range g.edges() {
		if reverse := (edge{e[1], e[0]}); inTree[reverse] {
			e = reverse
		}
		style := "color=gray"
		if inTree[e] {
			style = "dir=forward, penwidth=2"
		}
		b = fmt.Appendf(b, "\t%d -- %d [%s];\n", e[0], e[1], style)
	}
	return append(b, "}\n"...)
}
