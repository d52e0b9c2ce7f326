package pipe

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

// A run is one pipe at work. It is also its own output.
type run struct {
	interrupt context.CancelFunc
	done      chan error

	mu      sync.Mutex
	out     bytes.Buffer
	blocked chan struct{} // Write waits for it, if it is set
	broken  error
}

func (r *run) Write(p []byte) (int, error) {
	r.mu.Lock()
	blocked := r.blocked
	r.mu.Unlock()
	if blocked != nil {
		<-blocked
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.broken != nil {
		return 0, r.broken
	}
	return r.out.Write(p)
}

func start(t *testing.T, net *cliquetest.Network, name string, in io.Reader, opt Options) *run {
	return (&run{}).start(t, net, name, in, opt)
}

func (r *run) start(t *testing.T, net *cliquetest.Network, name string, in io.Reader, opt Options) *run {
	t.Helper()
	g, err := clique.Join(t.Context(), "room", clique.Config{Name: name, Network: net.Host(name)})
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	r.interrupt, r.done = cancel, make(chan error, 1)
	go func() {
		r.done <- Run(ctx, g, in, r, opt)
		close(r.done)
	}()
	t.Cleanup(func() { r.wantEnd(t, "") })
	return r
}

// listen starts a pipe that only prints, and lets it settle.
func listen(t *testing.T, net *cliquetest.Network, name string) *run {
	r := start(t, net, name, strings.NewReader(""), Options{Stay: true})
	time.Sleep(time.Second)
	return r
}

// wantEnd waits for Run to return: nil, or an error that contains problem.
func (r *run) wantEnd(t *testing.T, problem string) {
	t.Helper()
	select {
	case err := <-r.done:
		if (err != nil) != (problem != "") || err != nil && !strings.Contains(err.Error(), problem) {
			t.Errorf("Run returned %v, want %q", err, problem)
		}
	case <-time.After(time.Minute):
		t.Fatal("Run does not return")
	}
}

func (r *run) wantOutput(t *testing.T, want string) {
	t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := r.out.String(); got != want {
		t.Errorf("printed %d bytes %.80q, want %d bytes %.80q", len(got), got, len(want), want)
	}
}

func onNetwork(t *testing.T, test func(*testing.T, *cliquetest.Network)) {
	synctest.Test(t, func(t *testing.T) { test(t, cliquetest.NewNetwork()) })
}

func TestLinesReachARunningGroupUnchanged(t *testing.T) {
	for _, total := range []bool{false, true} {
		onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
			input := "\ufeffone\r\n\n\x00\xff\n" + strings.Repeat("x", 3*bufferSize) + "\nno newline"
			b := listen(t, net, "b")
			a := start(t, net, "a", strings.NewReader(input), Options{Total: total})
			a.wantEnd(t, "")
			a.wantOutput(t, input+"\n")
			b.wantOutput(t, input+"\n") // flushed while b still runs
			b.interrupt()
			b.wantEnd(t, "")
		})
	}
}

func TestOtherStreamsAreSkipped(t *testing.T) {
	onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
		b := listen(t, net, "b")
		g, err := clique.Join(t.Context(), "room", clique.Config{Network: net.Host("a")})
		if err != nil {
			t.Fatal(err)
		}
		<-g.Discovered()
		_, err = g.SendWith(t.Context(), []byte("binary"), clique.Options{Stream: 7})
		if err = errors.Join(err, g.Send(t.Context(), []byte("text")), g.Leave(t.Context())); err != nil {
			t.Fatal(err)
		}
		b.wantOutput(t, "text\n")
		b.interrupt()
	})
}

func TestWaitReadsNothingUntilEnoughAreThere(t *testing.T) {
	onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
		in := strings.NewReader("hi\n")
		a := start(t, net, "a", in, Options{Wait: 3})
		b := listen(t, net, "b")
		time.Sleep(time.Minute)
		a.wantOutput(t, "")
		c := listen(t, net, "c")
		a.wantEnd(t, "")
		b.wantOutput(t, "hi\n")
		c.wantOutput(t, "hi\n")
	})
}

func TestFailsIfTooFewGetTheMessages(t *testing.T) {
	for name, tt := range map[string]struct {
		pause   time.Duration // between b's loss and the last line
		wait    int
		problem string
	}{
		"lost before it acknowledges": {0, 3, "only 2 of 3"},
		"gone before the last line":   {time.Minute, 3, "only 2 of 3"},
		"enough remain":               {0, 2, ""},
	} {
		t.Run(name, func(t *testing.T) {
			onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
				listen(t, net, "b")
				listen(t, net, "c")
				in, typed := io.Pipe()
				a := start(t, net, "a", in, Options{Wait: tt.wait})
				_, first := io.WriteString(typed, "first\n")
				time.Sleep(time.Second)
				net.Split("b")
				time.Sleep(tt.pause)
				_, last := io.WriteString(typed, "last\n")
				if err := errors.Join(first, last, typed.Close()); err != nil {
					t.Fatal(err)
				}
				a.wantEnd(t, tt.problem)
			})
		})
	}
}

func TestInterruptWhileWaitingOrReading(t *testing.T) {
	for wait := 1; wait <= 2; wait++ {
		onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
			in, typed := io.Pipe()
			defer typed.Close()
			a := start(t, net, "a", in, Options{Wait: wait})
			time.Sleep(time.Second)
			a.interrupt()
			a.wantEnd(t, "")
		})
	}
}

func TestBadInputStopsAfterTheGoodLines(t *testing.T) {
	for problem, rest := range map[string]io.Reader{
		"line 2 is longer than 16 MiB": bytes.NewReader(make([]byte, 2*clique.MaxMessageSize)),
		"line 2: disk on fire":         iotest.ErrReader(errors.New("disk on fire")),
	} {
		onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
			b := listen(t, net, "b")
			start(t, net, "a", io.MultiReader(strings.NewReader("good\nhalf"), rest), Options{Stay: true}).wantEnd(t, problem)
			b.wantOutput(t, "good\n")
		})
	}
}

func TestLongestLine(t *testing.T) {
	long := strings.Repeat("x", clique.MaxMessageSize)
	for end, want := range map[string]error{"\n": nil, "": io.EOF, "x": clique.ErrTooLarge, "x\n": clique.ErrTooLarge} {
		line, err := readLine(bufio.NewReaderSize(io.MultiReader(strings.NewReader(long), strings.NewReader(end)), bufferSize), clique.MaxMessageSize)
		if !errors.Is(err, want) || !errors.Is(err, clique.ErrTooLarge) && len(line) != len(long) {
			t.Errorf("16 MiB and %q: got %d bytes, %v", end, len(line), err)
		}
	}
}

func TestBlockedOutputLosesNoLine(t *testing.T) {
	onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
		input := strings.Repeat(strings.Repeat("x", 50_000)+"\n", 300)
		a := (&run{blocked: make(chan struct{})}).start(t, net, "a", strings.NewReader(input), Options{})
		time.Sleep(30 * time.Second)
		close(a.blocked)
		a.wantEnd(t, "")
		a.wantOutput(t, input)
	})
}

func TestInterruptWithBlockedOutput(t *testing.T) {
	onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
		a := (&run{blocked: make(chan struct{})}).start(t, net, "a", strings.NewReader("hi\n"), Options{})
		defer close(a.blocked)
		time.Sleep(time.Second)
		a.interrupt()
		a.wantEnd(t, "output is blocked")
	})
}

func TestBrokenOutputEndsThePipe(t *testing.T) {
	onNetwork(t, func(t *testing.T, net *cliquetest.Network) {
		a := (&run{broken: errors.New("disk full")}).start(t, net, "a", strings.NewReader("hi\n"), Options{Stay: true})
		a.wantEnd(t, "disk full")
	})
}

func TestGoldenJSON(t *testing.T) {
	a, b := clique.Member{ID: "A", Name: "a"}, clique.Member{ID: "B", Name: "b"}
	var out bytes.Buffer
	p := newPrinter(&out, true)
	err := errors.Join(
		p.view(&clique.View{ID: "V1", Self: a, Members: []clique.Member{a}, Together: []clique.Member{a}}),
		p.message(&clique.Message{From: a, View: "V1", Data: []byte("alone")}),
		p.view(&clique.View{
			ID: "V2", Self: a, Members: []clique.Member{a, b}, Joined: []clique.Member{b}, Together: []clique.Member{a},
			Left: []clique.Departure{{Member: clique.Member{ID: "C"}, Reason: clique.ReasonFailed}},
		}),
	)
	for _, data := range []string{"hello", "", "<é> \"\\\n\x1b", "\xff\x00"} {
		err = errors.Join(err, p.message(&clique.Message{From: b, View: "V2", Data: []byte(data)}))
	}
	err = errors.Join(err, p.message(&clique.Message{From: a, View: "V2", Data: []byte("<b>")}))
	want, readErr := os.ReadFile("testdata/events.jsonl")
	if err := errors.Join(err, readErr, p.Flush()); err != nil || out.String() != string(want) {
		t.Errorf("error %v, and printed:\n%s", err, &out)
	}
}

// BenchmarkPipe measures two pipes with the whole protocol between them, but no socket.
func BenchmarkPipe(b *testing.B) {
	for name, asJSON := range map[string]bool{"lines": false, "json": true} {
		b.Run(name, func(b *testing.B) {
			net, line := cliquetest.NewNetwork(), strings.Repeat("x", 99)+"\n"
			net.SetDelay(0, 0)
			join := func() *clique.Group {
				g, err := clique.Join(b.Context(), "room", clique.Config{Network: net.Host("h")})
				if err != nil {
					b.Fatal(err)
				}
				return g
			}
			listener, sender := join(), join()
			go func() { _ = Run(b.Context(), listener, &bytes.Buffer{}, io.Discard, Options{Stay: true, JSON: asJSON}) }()
			in := strings.NewReader(strings.Repeat(line, b.N))
			<-sender.Discovered()
			b.SetBytes(int64(len(line)))
			b.ResetTimer()
			if err := Run(b.Context(), sender, in, io.Discard, Options{Wait: 2, JSON: asJSON}); err != nil {
				b.Fatal(err)
			}
		})
	}
}
