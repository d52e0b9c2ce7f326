package soak

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

func TestRoundsAreWellFormed(t *testing.T) {
	for hosts := 2; hosts <= 9; hosts++ {
		plan := planner{rand.New(rand.NewPCG(1, 0)), hosts, kinds}
		twin := planner{rand.New(rand.NewPCG(1, 0)), hosts, kinds}
		seen := map[kind]bool{}
		for range 300 {
			round := plan.round()
			if !reflect.DeepEqual(round, twin.round()) {
				t.Fatal("one seed gave two plans")
			}
			if round[0].fault.kind == wander {
				seen[wander] = true
				continue
			}
			active, hit := map[*fault]bool{}, map[int]bool{}
			for _, s := range round {
				f := s.fault
				if active[f] != s.end {
					t.Fatalf("%v ends before it begins", f)
				}
				if active[f] = !s.end; s.end {
					delete(active, f)
					continue
				}
				target := f.sets[0][0]
				if f.kind.cutsLinks() {
					target = -1
				}
				if hit[target] || slices.ContainsFunc(f.sets, func(set []int) bool { return len(set) == 0 }) {
					t.Fatalf("%v hits nobody, or what another fault has hit", f)
				}
				hit[target], seen[f.kind] = true, true
			}
			if len(active) > 0 || len(hit) >= hosts {
				t.Fatalf("%d faults among %d hosts, and %d never end", len(hit), hosts, len(active))
			}
		}
		if len(seen) != len(kinds) {
			t.Errorf("%d hosts saw only %v", hosts, seen)
		}
	}
}

func TestFaultsAndTheirVictims(t *testing.T) {
	for want, f := range map[string]fault{
		"kill 3 [3]":                     {kill, [][]int{{3}}},
		"split 0-2,4 | 3 [3]":            {split, [][]int{{0, 1, 2, 4}, {3}}},
		"split 0-1 | 2-3 []":             {split, [][]int{{0, 1}, {2, 3}}},
		"split 0 | 1 | 2-3 []":           {split, [][]int{{0}, {1}, {2, 3}}},
		"oneway 2 cannot reach 0 [2 0]":  {oneway, [][]int{{2}, {0}}},
		"oneway 0,2 cannot reach 1,3 []": {oneway, [][]int{{0, 2}, {1, 3}}},
		"oneway 1-3 cannot reach 0 [0]":  {oneway, [][]int{{1, 2, 3}, {0}}},
	} {
		if got := fmt.Sprint(&f, f.victims()); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestValidate(t *testing.T) {
	valid := Config{
		Nodes: 4, Duration: time.Second, Settle: time.Minute, Faults: []string{"all"},
		Topology: "full", Order: "causal", Size: 100, Bandwidth: "1.5Mbit/s",
	}
	if err := valid.Validate(); err != nil || valid.network().Rate != 1.5e6 {
		t.Fatal(err, valid.network())
	}
	for flag, spoil := range map[string]func(*Config){
		"--nodes":     func(c *Config) { c.Nodes = 257 },
		"--duration":  func(c *Config) { c.Duration = 0 },
		"--faults":    func(c *Config) { c.Faults = []string{"kill", "all"} },
		"--topology":  func(c *Config) { c.Topology = "ring" },
		"--unicast":   func(c *Config) { c.Unicast, c.Topology = true, "chain" },
		"--loss":      func(c *Config) { c.Loss = 100 },
		"--bandwidth": func(c *Config) { c.Bandwidth = "6" },
		"--size":      func(c *Config) { c.Size = 31 },
	} {
		cfg := valid
		spoil(&cfg)
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), flag) {
			t.Errorf("bad %s: %v", flag, err)
		}
	}
}

func TestQuantilesAreWithinABucket(t *testing.T) {
	var h histogram
	for ms := range 1000 {
		h.add(time.Duration(ms+1) * time.Millisecond)
	}
	for q, want := range map[float64]time.Duration{0.5: 500 * time.Millisecond, 0.99: 990 * time.Millisecond, 1: time.Second} {
		if got := h.quantile(q); got < want || got > want+want/10 {
			t.Errorf("quantile %v is %v, want %v", q, got, want)
		}
	}
}

func TestADayFitsASeries(t *testing.T) {
	const seconds = 24 * 3600
	var s series
	for at := time.Duration(0); at < seconds*time.Second; at += time.Second {
		s.add(&point{from: at, to: at + time.Second, samples: 1, sent: 3})
	}
	if len(s) > maxPoints || len(s) < maxPoints/2 || s.total().sent != 3*seconds {
		t.Fatalf("%d points hold %d sends", len(s), s.total().sent)
	}
	for i := range s {
		if i > 0 && s[i].from != s[i-1].to || s[i].perSecond(s[i].sent) != 3 {
			t.Fatalf("point %d has %d sends from %v to %v", i, s[i].sent, s[i].from, s[i].to)
		}
	}
}

// What a broken member prints must stay text, and an empty run must still give a page.
func TestReportOfAnEarlyViolation(t *testing.T) {
	const markup = "<script>"
	r := newRecorder(time.Now().Add(-time.Millisecond), 2)
	r.view(0, "host0.1", check.View{ID: markup, Members: []string{"host0.1"}})
	r.beginFault(&fault{kill, [][]int{{1}}})
	r.sample(rig.Traffic{}, nil, 0)
	verdict := classify(&check.Violation{Guarantee: check.FIFO, Detail: markup})

	path := filepath.Join(t.TempDir(), "report.html")
	if err := newReport(Config{}, r.finish(), verdict).write(path); err != nil {
		t.Fatal(err)
	}
	page, _ := os.ReadFile(path)
	for text, want := range map[string]bool{
		"FIFO: &lt;script&gt;": true, "kill 1": true, markup: false, "NaN": false, "Inf": false, "ZgotmplZ": false, "http": false,
	} {
		if strings.Contains(string(page), text) != want {
			t.Errorf("the page holds %q: %t", text, !want)
		}
	}
}
