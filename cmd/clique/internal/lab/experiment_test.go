package lab

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

const six = "testdata/six.dot"

// printed is the JSON that the experiments promise.
type printed struct {
	Nodes, Edges, Messages, Reached, Trusted, Leader, Value, Rounds int

	Agreed      bool
	Tree        []edge
	Preferences map[int]int
}

func experiment(t *testing.T, run func(t *testing.T, out io.Writer) error) (p printed) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		if err := run(t, &out); err != nil {
			t.Fatal(err)
		}
		dec := json.NewDecoder(&out)
		dec.DisallowUnknownFields()
		if err := dec.Decode(&p); err != nil || p.Tree == nil {
			t.Fatalf("%+v, %v", p, err)
		}
	})
	return p
}

func TestExperimentsOnClique(t *testing.T) {
	for _, src := range []Graph{{File: six}, {Nodes: 1}, {Nodes: 7, Edges: 6, Seed: 1}, {Nodes: 20, Edges: 40, Seed: 2}} {
		x := Experiment{Graph: src, JSON: true, DOT: filepath.Join(t.TempDir(), "tree.dot")}
		g, _ := src.load()
		n, m := len(g), len(g.edges())

		p := experiment(t, func(t *testing.T, out io.Writer) error { return x.Rumor(t.Context(), out, 1, 1) })
		if p.Messages != 2*m-n+1 || p.Reached != n || p.Trusted != n || !spans(g, g.nodes(), 1, p.Tree) {
			t.Errorf("rumor on %+v: %+v", src, p)
		}

		largest := max(n-1, 1)
		p = experiment(t, func(t *testing.T, out io.Writer) error { return x.Elect(t.Context(), out, []int{1, largest, 1 + n/2}) })
		if p.Leader != largest || !spans(g, g.nodes(), largest, p.Tree) {
			t.Errorf("election on %+v: %+v", src, p)
		}
		if written, err := readDOT(x.DOT); err != nil || !reflect.DeepEqual(written, g) {
			t.Errorf("wrote %v, %v", written, err)
		}

		for _, most := range []int{1, 100} {
			p = experiment(t, func(t *testing.T, out io.Writer) error { return x.Agree(t.Context(), out, nil, 9, most) })
			if value, rounds := agreeInTurn(g, p.Preferences, most); p.Value != value || p.Agreed != (value != noValue) || p.Rounds != rounds || p.Leader != n {
				t.Errorf("agreement on %+v: %+v, want %d in round %d", src, p, value, rounds)
			}
		}
	}
}

func TestSweep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := Sweep{Nodes: []int{8, 5}, Edges: []int{7, 12}, Thresholds: []int{1, 2}, Runs: 20, Chart: filepath.Join(t.TempDir(), "c.svg")}
		var out, notes bytes.Buffer
		if err := s.Run(t.Context(), &out, &notes); err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(notes.String(), "5 nodes has from 4 to 10 edges, not 12") {
			t.Errorf("notes: %q", &notes)
		}
		rows, err := csv.NewReader(&out).ReadAll()
		if err != nil || len(rows) != 1+3*2*20 {
			t.Fatalf("%d rows, %v", len(rows), err)
		}
		for _, row := range rows[1:] {
			field := func(name string) int {
				n, _ := number(row[slices.Index(rows[0], name)])
				return n
			}
			n, m, trusted := field("nodes"), field("edges"), field("trusted")
			// In a tree each node has one teller.
			if field("messages") != 2*m-n+1 || field("reached") != n || field("threshold") == 1 && trusted != n || field("threshold") == 2 && m == n-1 && trusted != 1 {
				t.Errorf("row %v", row)
			}
		}

		var svg struct {
			Panels []struct {
				Lines []struct {
					Points string `xml:"points,attr"`
				} `xml:"polyline"`
			} `xml:"g"`
		}
		data, _ := os.ReadFile(s.Chart)
		if err := xml.Unmarshal(data, &svg); err != nil || len(svg.Panels) != 2 || len(svg.Panels[1].Lines) != 2 {
			t.Fatalf("chart: %+v, %v", svg, err)
		}
		// With 8 nodes, 7 edges and a threshold of 2, one in eight trusts.
		if got := svg.Panels[1].Lines[1].Points; !strings.HasPrefix(got, "16.5,175.0 ") {
			t.Errorf("points %s", got)
		}
	})
}

// The longest ids make the longest announcement of a tree.
func TestLargestGraph(t *testing.T) {
	tier.Long(t)
	random, _ := randomGraph(maxNodes, 1200, 1)
	g := graph{}
	for _, e := range random.edges() {
		g.connect(maxNumber+1-e[0], maxNumber+1-e[1])
	}
	x := Experiment{Graph: Graph{File: filepath.Join(t.TempDir(), "g.dot")}, JSON: true}
	if err := os.WriteFile(x.Graph.File, formatDOT(g, maxNumber, nil), 0o600); err != nil {
		t.Fatal(err)
	}
	p := experiment(t, func(t *testing.T, out io.Writer) error { return x.Rumor(t.Context(), out, maxNumber, 1) })
	if p.Messages != 2*1200-maxNodes+1 || p.Trusted != maxNodes {
		t.Errorf("%d messages, and %d trust", p.Messages, p.Trusted)
	}
	p = experiment(t, func(t *testing.T, out io.Writer) error { return x.Elect(t.Context(), out, []int{maxNumber}) })
	if p.Messages != 4*1200 || !spans(g, g.nodes(), maxNumber, p.Tree) {
		t.Errorf("%d messages, and a tree of %d edges", p.Messages, len(p.Tree))
	}
}

func TestEachMessageIsTracedAtBothEnds(t *testing.T) {
	var log bytes.Buffer
	x := Experiment{Graph: Graph{Nodes: 12, Edges: 20}, JSON: true, Logger: slog.New(slog.NewJSONHandler(&log, nil))}
	p := experiment(t, func(t *testing.T, out io.Writer) error { return x.Rumor(t.Context(), out, 1, 1) })

	type trace struct{ Msg, ID, From, To, Type, Payload string }
	byID := map[string][]trace{}
	for line := range bytes.Lines(log.Bytes()) {
		var tr trace
		if err := json.Unmarshal(line, &tr); err != nil {
			t.Fatal(err)
		}
		if tr.From != "outside" {
			byID[tr.ID] = append(byID[tr.ID], tr)
		}
	}
	if len(byID) != p.Messages {
		t.Errorf("%d ids for %d messages", len(byID), p.Messages)
	}
	for id, got := range byID {
		from, to := got[0].From, got[0].To
		if !slices.Equal(got, []trace{{"sent", id, from, to, "RUMOR", "1;rumor"}, {"received", id, from, to, "RUMOR", "1;rumor"}}) {
			t.Errorf("got %v", got)
		}
	}
}

// BenchmarkElection999 times all of "clique lab elect --nodes 999".
func BenchmarkElection999(b *testing.B) {
	for b.Loop() {
		if err := (Experiment{Graph: Graph{Nodes: 999, Edges: 1998, Seed: 1}}).Elect(b.Context(), io.Discard, nil); err != nil {
			b.Fatal(err)
		}
	}
}
