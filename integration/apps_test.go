package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim/simapp"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/rig"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

// An appRig runs the commands of Jitterbug and the register, for tests and benchmarks.
type appRig struct {
	*rig.Rig
	tb testing.TB
}

func newAppRig(tb testing.TB, cfg rig.Config) appRig {
	nstest.Require(tb, "go", "ip", "nft")
	r := appRig{tb: tb}
	r.check(build())
	var err error
	r.Rig, err = rig.New(cfg)
	r.check(err)
	tb.Cleanup(r.Close)
	return r
}

func (r appRig) check(err error) {
	r.tb.Helper()
	if err != nil {
		r.tb.Fatal(err)
	}
}

func (r appRig) await(what string, cond func() bool) {
	r.tb.Helper()
	poll, end := time.NewTicker(2*time.Millisecond), time.Now().Add(patience)
	defer poll.Stop()
	for !cond() {
		if (<-poll.C).After(end) {
			r.tb.Fatal("gave up waiting for", what)
		}
	}
}

// A transcript is a process's output, with the time at which each line came.
type transcript struct {
	mu    sync.Mutex
	text  []byte
	times []time.Time
}

func (t *transcript) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, b...)
	t.times = append(t.times, slices.Repeat([]time.Time{time.Now()}, bytes.Count(b, []byte("\n")))...)
	return len(b), nil
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.text)
}

type appProcess struct {
	*exec.Cmd
	stdout, stderr transcript
}

func (r appRig) start(host int, args ...string) *appProcess {
	p := &appProcess{Cmd: exec.Command(filepath.Join(binDir, "clique"), args...)}
	p.Stdout, p.Stderr = &p.stdout, &p.stderr
	r.check(r.Hosts[host].Start(p.Cmd))
	r.tb.Cleanup(p.kill)
	return p
}

func (p *appProcess) kill() {
	_ = p.Process.Kill() // it may have ended
	_ = p.Wait()
}

// run runs a command to its end. With status 0 it must print exactly text, and else say it on stderr.
func (r appRig) run(host, status int, text string, args ...string) {
	r.tb.Helper()
	p := r.start(host, args...)
	defer time.AfterFunc(patience, func() { _ = p.Process.Kill() }).Stop()
	err := p.Wait()
	if p.ProcessState.ExitCode() != status || status == 0 && p.stdout.String() != text || status != 0 && !strings.Contains(p.stderr.String(), text) {
		r.tb.Fatalf("%q: got %v, want status %d and %q\nstdout: %s\nstderr: %s", args, err, status, text, &p.stdout, &p.stderr)
	}
}

type ringLine struct {
	Event, State, Digits string
	Token, Nodes, Turns  int
	at                   time.Time
}

func (r appRig) ringLines(p *appProcess) []ringLine {
	p.stdout.mu.Lock()
	defer p.stdout.mu.Unlock()
	lines, dec := make([]ringLine, len(p.stdout.times)), json.NewDecoder(bytes.NewReader(p.stdout.text))
	for i := range lines {
		r.check(dec.Decode(&lines[i]))
		lines[i].at = p.stdout.times[i]
	}
	return lines
}

// oneRing waits until these nodes have taken consecutive turns with one token, and returns who took the last.
func (r appRig) oneRing(nodes ...*appProcess) (holder *appProcess) {
	r.tb.Helper()
	since, turns := time.Now(), 0
	r.await("one ring", func() bool {
		var latest []ringLine
		for _, p := range nodes {
			lines := slices.DeleteFunc(r.ringLines(p), func(l ringLine) bool { return l.Event != "turn" || l.at.Before(since) })
			if len(lines) == 0 {
				return false
			}
			if latest = append(latest, lines[len(lines)-1]); lines[len(lines)-1].Turns >= turns {
				holder, turns = p, lines[len(lines)-1].Turns
			}
		}
		return !slices.ContainsFunc(latest, func(l ringLine) bool { return l.Token != latest[0].Token || l.Turns <= turns-len(nodes) })
	})
	return holder
}

func (r appRig) startRing(args ...string) (nodes []*appProcess) {
	for host := range r.Hosts {
		nodes = append(nodes, r.start(host, append([]string{"jitterbug", "--json"}, args...)...))
	}
	return nodes
}

func TestJitterbugSurvivesASplitAndADeadHolder(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	for name, tt := range map[string]struct {
		family rig.Family
		flag   string
	}{
		"room":        {rig.IPv4, "--fail-after=1s"},
		"native IPv4": {rig.IPv4, "--native"},
		"native IPv6": {rig.IPv6, "--native"},
		"native dual": {rig.Dual, "--native"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newAppRig(t, rig.Config{Hosts: 3, Family: tt.family})
			nodes := r.startRing(tt.flag, "--hold=100ms")
			r.oneRing(nodes...)
			r.check(r.Split(0))
			r.oneRing(nodes[:1]...)
			r.oneRing(nodes[1:]...)
			r.check(r.Heal())
			holder := r.oneRing(nodes...)
			holder.kill()
			r.oneRing(slices.DeleteFunc(slices.Clone(nodes), func(p *appProcess) bool { return p == holder })...)

			for _, p := range nodes {
				lines := r.ringLines(p)
				if !slices.IsSortedFunc(lines, func(a, b ringLine) int { return a.Turns - b.Turns }) {
					t.Errorf("a node lost progress:\n%s", &p.stdout)
				}
				for _, l := range lines {
					if l.Turns <= 20 && l.Digits != "14159265358979323846"[:l.Turns] {
						t.Errorf("after %d turns: %s", l.Turns, l.Digits)
					}
				}
			}
		})
	}
}

// BenchmarkJitterbug times the first turn after the view that removes a dead
// holder, and after the view that merges two rings. A node turns orphan as it reads a view.
func BenchmarkJitterbug(b *testing.B) {
	for name, fault := range map[string]func(appRig, []*appProcess) []*appProcess{
		"resume": func(r appRig, nodes []*appProcess) []*appProcess {
			holder := r.oneRing(nodes...)
			holder.kill()
			return slices.DeleteFunc(nodes, func(p *appProcess) bool { return p == holder })
		},
		"merge": func(r appRig, nodes []*appProcess) []*appProcess {
			r.oneRing(nodes...)
			r.check(r.Split(0, 1))
			r.await("a view of each side", func() bool {
				return !slices.ContainsFunc(nodes, func(p *appProcess) bool {
					lines := r.ringLines(p)
					return lines[len(lines)-1].Nodes > 3
				})
			})
			r.oneRing(nodes[:2]...)
			r.oneRing(nodes[2:]...)
			r.check(r.Heal())
			return nodes
		},
	} {
		b.Run(name, func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				r := newAppRig(b, rig.Config{Hosts: 5})
				nodes := fault(r, r.startRing())
				r.oneRing(nodes...)
				times = append(times, r.sinceView(nodes))
				r.Close()
			}
			simapp.Report(b, times)
		})
	}
}

// sinceView is the time from the first node's reading of the latest view to that view's first turn.
func (r appRig) sinceView(nodes []*appProcess) time.Duration {
	var views, turns []time.Time
	for _, p := range nodes {
		var view, turn time.Time
		for _, l := range r.ringLines(p) {
			if l.State == "orphan" {
				view, turn = l.at, time.Time{}
			} else if l.Event == "turn" && turn.IsZero() {
				turn = l.at
			}
		}
		views, turns = append(views, view), append(turns, turn)
	}
	return slices.MinFunc(turns, time.Time.Compare).Sub(slices.MinFunc(views, time.Time.Compare))
}

func voterArgs(dir, voters string, i int) []string {
	name := fmt.Sprint("v", i)
	return []string{"register", "serve", "channel", "--name", name, "--voters", voters, "--state", filepath.Join(dir, name)}
}

func TestRegisterCommands(t *testing.T) {
	tier.Long(t)
	t.Parallel()
	r, dir := newAppRig(t, rig.Config{Hosts: 4}), t.TempDir()
	const voters, hostile = "v0,v1,v2", "11; echo $(id) `id` *"
	serve := func(i int) *appProcess {
		return r.start(i, append(voterArgs(dir, voters, i), "--on-change", "echo")...)
	}
	r.run(3, 1, "no voter is in reach", "register", "get", "channel", "--timeout=100ms")

	v := []*appProcess{serve(0), serve(1), serve(2)}
	watch := r.start(3, "register", "watch", "channel")
	r.run(3, 1, "no value yet", "register", "get", "channel", "--timeout=1m")
	r.run(3, 0, "", "register", "set", "channel", hostile, "--timeout=1m")
	r.await("the value", func() bool {
		return watch.stdout.String() == hostile+"\n" && strings.Contains(v[0].stderr.String(), hostile+"\n")
	})
	r.run(3, 1, "in use", voterArgs(dir, voters, 0)...)
	r.run(3, 1, "running already", voterArgs(t.TempDir(), voters, 0)...)
	r.run(3, 1, "our list is", voterArgs(t.TempDir(), "v0,v1,v3", 3)...)

	r.check(r.Split(0))
	r.run(0, 1, "no majority", "register", "set", "channel", "1", "--timeout=1s")
	r.run(3, 0, "", "register", "set", "channel", "6", "--timeout=1m")
	r.run(0, 0, hostile+"\n", "register", "get", "channel", "--timeout=1m")
	r.check(r.Heal())
	r.await("the minority to catch up", func() bool { return strings.Contains(v[0].stderr.String(), "\n6\n") })

	for _, p := range append(v, watch) {
		p.kill()
	}
	r.check(os.Truncate(filepath.Join(dir, "v2", "state"), 20))
	r.run(2, 1, "is damaged", voterArgs(dir, voters, 2)...)
	serve(0)
	serve(1)
	r.run(3, 0, "6\n", "register", "get", "channel", "--timeout=1m")
}

func TestApplicationsRefuseWrongUsage(t *testing.T) {
	t.Parallel()
	r, dir := newAppRig(t, rig.Config{Hosts: 1}), t.TempDir()
	for text, args := range map[string][]string{
		"has no rooms":          {"jitterbug", "--native", "lobby"},
		"--name needs a room":   {"jitterbug", "--native", "--name=a"},
		`is named "nope"`:       {"jitterbug", "--native", "--iface=nope"},
		"at least 2":            {"jitterbug", "--lose=1"},
		"needs --name":          {"register", "serve", "channel"},
		"not one of the voters": voterArgs(dir, "v0,v1", 2),
		"--on-change":           append(voterArgs(dir, "v0", 0), "--on-change", "echo hi"),
		"4097 bytes":            {"register", "set", "channel", strings.Repeat("x", 4097)},
		"one value":             {"register", "set", "channel"},
	} {
		r.run(0, 2, text, args...)
	}
}

// BenchmarkRegisterSet times "clique register set" from start to exit, with five voters at 10% loss.
func BenchmarkRegisterSet(b *testing.B) {
	r, dir := newAppRig(b, rig.Config{Hosts: 6, Loss: 10}), b.TempDir()
	for i := range 5 {
		r.start(i, voterArgs(dir, "v0,v1,v2,v3,v4", i)...)
	}
	r.run(5, 0, "", "register", "set", "channel", "first", "--timeout=1m")
	var times []time.Duration
	for b.Loop() {
		began := time.Now()
		r.run(5, 0, "", "register", "set", "channel", fmt.Sprint(len(times)))
		times = append(times, time.Since(began))
	}
	simapp.Report(b, times)
}
