package lab

import (
	"slices"
	"strings"
)

const maxNesting = 100

// A parser builds a graph as it reads DOT, with a method for each rule of the
// grammar. The libraries for DOT keep no line numbers, so with them a refusal
// could not say where a node or an edge stands.
type parser struct {
	*scanner
	graph    graph
	lines    map[int]int // where each node is first named
	directed bool
	depth    int
}

// file: [strict] (graph | digraph) [NAME] block
func (p *parser) file() {
	start := p.line
	if p.kind == endOfFile {
		p.failf(start, "not a DOT graph: the file is empty, or has only comments")
	}
	p.takeIf("strict")
	if p.directed = p.takeIf("digraph"); !p.directed && !p.takeIf("graph") {
		p.failf(p.line, `not a DOT graph: it should begin with "graph {", but here is %v`, p.token)
	}
	if p.isName() {
		p.take()
	}
	p.block(p.take())
	switch {
	case p.is("graph") || p.is("digraph") || p.is("strict"):
		p.failf(p.line, "a second graph begins here; keep one in a file")
	case p.kind != endOfFile:
		p.failf(p.line, `%v comes after the "}" that ends the graph`, p.token)
	case len(p.graph) == 0:
		p.failf(start, "the graph has no nodes")
	default:
		if cutOff := p.graph.cutOff(); len(cutOff) > 0 {
			p.failf(p.lines[cutOff[0]], "the graph is disconnected: no path leads from node %d to %s", p.graph.nodes()[0], some(cutOff))
		}
	}
}

// block: "{" (statement [";"])... "}"
//
// It returns the nodes that it names, since a block may be the end of an edge.
func (p *parser) block(first token) (named []int) {
	if !first.is("{") {
		p.failf(first.line, `a "{" is missing before %v`, first)
	}
	if p.depth++; p.depth > maxNesting {
		p.failf(first.line, "subgraphs are nested more than %d deep", maxNesting)
	}
	seen := map[int]bool{}
	for p.kind != endOfFile && !p.is("}") {
		for _, id := range p.statement() {
			if !seen[id] {
				seen[id], named = true, append(named, id)
			}
		}
		p.takeIf(";")
	}
	if !p.takeIf("}") {
		p.failf(first.line, `a "{" is never closed by "}"`)
	}
	p.depth--
	return named
}

// statement: (graph | node | edge) attributes | NAME "=" NAME | vertex (("--" | "->") vertex)... attributes
func (p *parser) statement() (named []int) {
	first := p.take()
	switch {
	case first.isName() && p.is("="):
		p.value(first)
	case (first.is("graph") || first.is("node") || first.is("edge")) && p.is("["):
		p.attributes()
	default:
		named = p.edges(first)
		p.attributes()
	}
	return named
}

func (p *parser) edges(first token) (named []int) {
	from := p.vertex(first)
	named = slices.Clone(from)
	for p.is("--") || p.is("->") {
		operator := p.take()
		if operator.is("->") && !p.directed {
			p.failf(operator.line, `"->" needs a digraph; in a graph, write an edge as "--"`)
		} else if !p.isName() && !p.is("{") {
			p.failf(operator.line, "the edge lacks its second node: after %v comes %v", operator, p.token)
		}
		to := p.vertex(p.take())
		for _, a := range from {
			for _, b := range to {
				if a == b {
					p.failf(operator.line, "node %d has an edge to itself", a)
					return nil
				}
				p.graph.connect(a, b)
			}
		}
		named, from = append(named, to...), to
	}
	return named
}

// vertex: [subgraph [NAME]] block | NAME [":" NAME [":" NAME]]
func (p *parser) vertex(first token) []int {
	switch {
	case first.is("{"):
		return p.block(first)
	case first.is("subgraph"):
		if p.isName() {
			p.take()
		}
		return p.block(p.take())
	case first.is("-") || strings.ContainsAny(first.text, "–—") && first.kind == word: // as word processors correct "--"
		p.failf(first.line, `write an edge with two plain hyphens, "--", in place of %v`, first)
	case first.is(","):
		p.failf(first.line, `a comma cannot separate nodes or edges; use ";", or list nodes as {1 2}`)
	case !first.isName():
		p.failf(first.line, "a node should come here, not %v", first)
	default:
		named := p.node(first)
		for p.is(":") {
			if colon := p.take(); !p.take().isName() {
				p.failf(colon.line, `the name of a port should follow ":"`)
			}
		}
		return named
	}
	return nil
}

func (p *parser) node(t token) []int {
	id, ok := number(t.name())
	_, known := p.graph[id]
	switch {
	case !ok:
		p.failf(t.line, "node %v: name nodes by whole numbers from 0 to %d, and put other names in labels", t, maxNumber)
	case len(t.name()) > 1 && t.name()[0] == '0': // to Graphviz, 07 and 7 are two nodes
		p.failf(t.line, "node %v: write it as %d", t, id)
	case known:
	case len(p.graph) == maxNodes:
		p.failf(t.line, "with node %d the graph has more than %d nodes", id, maxNodes)
	default:
		p.graph[id], p.lines[id] = nil, t.line
	}
	if p.err != nil {
		return nil
	}
	return []int{id}
}

// attributes: ("[" (NAME "=" NAME [";" | ","])... "]")...
func (p *parser) attributes() {
	for p.is("[") {
		start := p.take().line
		for p.isName() {
			name := p.take()
			if !p.is("=") {
				p.failf(name.line, `%v has no value: inside the "[" of line %d, write NAME=VALUE, with quotation marks round a value of several words`, name, start)
			}
			p.value(name)
			_ = p.takeIf(";") || p.takeIf(",")
		}
		if p.kind == endOfFile || p.is("}") {
			p.failf(start, `a "[" is never closed by "]"`)
		} else if !p.takeIf("]") {
			p.failf(p.line, "%v cannot stand among attributes; if it is part of a value, put that in quotation marks", p.token)
		}
	}
}

// value skips from the "=" that follows a name. Quoted parts may be joined by "+".
func (p *parser) value(name token) {
	for more := true; more; more = p.is("+") {
		if p.take(); !p.isName() {
			p.failf(name.line, "the value of %v is missing, or needs quotation marks", name)
		}
		p.take()
	}
}
