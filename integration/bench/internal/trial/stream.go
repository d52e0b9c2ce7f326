package trial

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// distinctLines is how many lines a Stream cycles through. A prime, so that no lost batch can hide.
const distinctLines = 1021

// A Stream writes lines of Size bytes to the stdin of one plain "clique pipe" as fast as
// it reads them, and checks them on every member's stdout. It gives Rate.
type Stream struct {
	pipes
	Net    rig.Config
	Size   int
	Period time.Duration
}

func (s Stream) Light() bool         { return false }
func (s Stream) network() rig.Config { return s.Net }

func (s Stream) run(g *group) Figures {
	var cycle []byte
	for i := range distinctLines {
		cycle = fmt.Appendf(cycle, "%0*d\n", s.Size, i)
	}
	printed := make([]atomic.Int64, s.Net.Hosts)
	var stdin io.Writer
	for host := range printed {
		stdin = g.startPipe(host, func(stdout io.Reader) error { return s.read(stdout, cycle, &printed[host]) })
	}
	counts := func() (counts []int64) {
		for i := range printed {
			counts = append(counts, printed[i].Load())
		}
		return counts
	}
	awaitLines := func(n int64) {
		for deadline := time.Now().Add(patience); g.ok() && slices.Min(counts()) < n; g.sleep(poll) {
			if time.Now().After(deadline) {
				g.fail(fmt.Errorf("the members have printed %v lines of %d", counts(), n))
			}
		}
	}

	var stop atomic.Bool
	written := make(chan int64, 1)
	go func() {
		var lines int64
		for ; g.ok() && !stop.Load(); lines += distinctLines {
			_, err := stdin.Write(cycle)
			g.check(err)
		}
		written <- lines
	}()
	awaitLines(1)
	g.sleep(s.Contestant().WarmUp())
	before, begin := counts(), time.Now()
	g.sleep(g.lab.scaled(s.Period))
	gained, took := counts(), time.Since(begin)
	for i := range gained {
		gained[i] -= before[i]
	}
	stop.Store(true)
	select {
	case lines := <-written:
		awaitLines(lines)
	case <-time.After(patience):
		g.fail(fmt.Errorf("the sender has read nothing for %v", patience))
	}
	return Figures{Rate: float64(slices.Min(gained)) / took.Seconds()}
}

// read checks and counts lines until the output ends.
func (s Stream) read(stdout io.Reader, cycle []byte, count *atomic.Int64) error {
	for lines := bufio.NewReaderSize(stdout, 64<<10); ; count.Add(1) {
		line, err := lines.ReadSlice('\n')
		if err != nil {
			return err
		}
		if at := int(count.Load()%distinctLines) * (s.Size + 1); !bytes.Equal(line, cycle[at:at+s.Size+1]) {
			return fmt.Errorf("line %d is damaged or out of order", count.Load()+1)
		}
	}
}

// startPipe runs a member that sends once all are there, and returns its stdin. It ends with the rig.
func (g *group) startPipe(host int, read func(stdout io.Reader) error) io.Writer {
	cmd := exec.Command(g.lab.Kit.Clique(), "pipe", "bench", "--wait", fmt.Sprint(len(g.rig.Hosts)))
	stdin, err := cmd.StdinPipe()
	g.check(err)
	stdout, err := cmd.StdoutPipe()
	if g.check(err); g.ok() {
		g.check(g.rig.Hosts[host].Start(cmd))
	}
	if cmd.Process != nil {
		go func() {
			g.fail(fmt.Errorf("the output of member %d: %w", host, read(stdout))) // no failure once the trial is over
			_ = cmd.Wait()                                                        // it is killed
		}()
	}
	return stdin
}
