package state_test

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/state"
)

// A journal is a list of lines. On a merge the longest wins, so nothing hides a
// line that is missing, repeated or out of order.
type journal struct {
	*state.Group

	// Hooks, set before joining.
	beforeApply func() error
	beforeMerge func() error
	padding     func(io.Writer) error // writes empty lines into a snapshot that is not empty

	mu         sync.Mutex
	lines      []string
	view       *clique.View
	departures int
	lost       int
	open       int // snapshots
}

func call(hook func() error) error {
	if hook == nil {
		return nil
	}
	return hook()
}

func (j *journal) Apply(ev clique.Event) error {
	if err := call(j.beforeApply); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	switch ev := ev.(type) {
	case *clique.Message:
		j.lines = append(j.lines, strings.Clone(strings.TrimSpace(string(ev.Data))))
	case *clique.View:
		j.view = ev
		j.departures += len(ev.Left)
	}
	return nil
}

type snapshot struct {
	j     *journal
	lines []string
}

func (j *journal) Snapshot() (io.WriterTo, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.open++
	return snapshot{j, slices.Clip(j.lines)}, nil
}

func (s snapshot) WriteTo(w io.Writer) (int64, error) {
	if len(s.lines) == 0 {
		return 0, nil
	}
	_, err := fmt.Fprintln(w, strings.Join(s.lines, "\n"))
	if err == nil && s.j.padding != nil {
		err = s.j.padding(w)
	}
	return 0, err
}

func (s snapshot) Close() error {
	s.j.mu.Lock()
	defer s.j.mu.Unlock()
	s.j.open--
	return nil
}

func (j *journal) Merge(sides []state.Side, lost []clique.Member) error {
	if err := call(j.beforeMerge); err != nil {
		return err
	}
	var best []string
	for _, side := range sides {
		lines := j.copy()
		if side.State != nil {
			lines = nil
			scanner := bufio.NewScanner(side.State)
			for scanner.Scan() {
				if line := strings.TrimSpace(scanner.Text()); line != "" {
					lines = append(lines, strings.Clone(line))
				}
			}
			if err := scanner.Err(); err != nil {
				return err
			}
		}
		if len(lines) > len(best) {
			best = lines
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines, j.lost = best, j.lost+len(lost)
	return nil
}

func (j *journal) copy() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.lines)
}

func (j *journal) get(field *int) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return *field
}

// A room is a test's network. Its members close when the test ends.
type room struct {
	testing.TB
	*cliquetest.Network
	maxSpool int64
	sent     []string
}

func newRoom(t testing.TB) *room { return &room{TB: t, Network: cliquetest.NewNetwork()} }

func (r *room) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *room) join(name string, j *journal) *journal {
	r.Helper()
	var err error
	j.Group, err = state.Join(r.Context(), "test", j, state.Config{
		Group: clique.Config{Name: name, Network: r.Host(name)}, Dir: r.TempDir(), MaxSpool: r.maxSpool,
	})
	r.must(err)
	r.Cleanup(func() {
		j.Close()
		if _ = j.Wait(); j.open != 0 {
			r.Errorf("%s left %d snapshots open", name, j.open)
		}
	})
	return j
}

// write sends n numbered lines, each padded to size bytes.
func (r *room) write(j *journal, n, size int) {
	r.Helper()
	for range n {
		line := fmt.Sprint(len(r.sent))
		r.sent = append(r.sent, line)
		r.must(j.Send(r.Context(), []byte(line+strings.Repeat(" ", size))))
	}
}

// expect checks that each journal holds exactly what has been written. The writer must come first.
func (r *room) expect(journals ...*journal) {
	r.Helper()
	for _, j := range journals {
		r.must(j.Sync(r.Context()))
		if got := j.copy(); !slices.Equal(got, r.sent) {
			r.Fatalf("%s has %d lines, and not the %d that were sent", j.Self().Name, len(got), len(r.sent))
		}
	}
}

// pad writes kib KiB of blanks, and calls each before every 64 of them.
func pad(kib int, each func(done int)) func(io.Writer) error {
	block := []byte(strings.Repeat(strings.Repeat(" ", 1023)+"\n", 64))
	return func(w io.Writer) error {
		for done := 0; done < kib; done += 64 {
			each(done)
			if _, err := w.Write(block); err != nil {
				return err
			}
		}
		return nil
	}
}

// slow makes a snapshot take 8 s, and tells of its provider half way.
func slow(halfWay chan<- *journal) *journal {
	j := new(journal)
	j.padding = pad(512, func(done int) {
		if time.Sleep(time.Second); done == 256 && halfWay != nil {
			halfWay <- j
		}
	})
	return j
}
