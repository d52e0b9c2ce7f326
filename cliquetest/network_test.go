package cliquetest

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

// An end is a carrier with a record of what it heard.
type end struct {
	link.Carrier
	mu    sync.Mutex
	heard []string
	from  link.Path
}

func (*end) Attach(link.Attachment) {}

func (e *end) Receive(batch []link.Datagram) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, d := range batch {
		e.heard, e.from = append(e.heard, string(d.Data)), d.Path
		clear(d.Data) // as a receiver may
	}
}

func open(t *testing.T, n *Network, host, room string) *end {
	c, err := n.Host(host).Open(room)
	if err != nil {
		t.Fatal(err)
	}
	e := &end{Carrier: c}
	c.Start(e)
	t.Cleanup(func() { c.Close() })
	return e
}

func (e *end) send(text string, p link.Path) {
	data := []byte(text)
	e.Write([]link.Datagram{{Data: data, Path: p}})
	clear(data)
}

// take returns what e has heard, once d more has passed.
func (e *end) take(d time.Duration) (heard []string) {
	time.Sleep(d)
	synctest.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	heard, e.heard = e.heard, nil
	return heard
}

func (e *end) want(t *testing.T, want ...string) {
	t.Helper()
	if got := e.take(time.Second); !slices.Equal(got, want) {
		t.Errorf("heard %q, want %q", got, want)
	}
}

var multicast = link.Path{Segment: segment}

func TestAddressing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := NewNetwork()
		a, b, c, other := open(t, n, "a", "r"), open(t, n, "a", "r"), open(t, n, "c", "r"), open(t, n, "c", "other")
		a.send("room", multicast)
		a.send("directory", link.Path{Segment: segment, Directory: true})
		b.want(t, "room", "directory")
		b.send("unicast", link.Path{Addr: b.from.Addr})
		a.want(t, "unicast")
		c.want(t, "room", "directory")
		other.want(t, "directory")

		b.Close()
		b.send("from the closed", multicast)
		a.send("to the closed", multicast)
		a.want(t)
		b.want(t)
	})
}

func TestSplitAndHeal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := NewNetwork()
		n.Split("a", "b")
		n.Split("c")
		a, b, c, d := open(t, n, "a", "r"), open(t, n, "b", "r"), open(t, n, "c", "r"), open(t, n, "d", "r")
		a.send("a", multicast)
		c.send("c", multicast)
		d.send("d", multicast)
		n.Heal()
		a.send("healed", multicast)
		a.want(t)
		b.want(t, "a", "healed")
		c.want(t, "healed")
		d.want(t, "healed")
	})
}

func TestLossDelayAndJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := NewNetwork()
		a, b := open(t, n, "a", "r"), open(t, n, "b", "r")
		n.SetLoss(0.3)
		n.SetDelay(50*time.Millisecond, 10*time.Millisecond)
		for i := range 1000 {
			a.send(fmt.Sprintf("%03d", i), multicast)
		}
		if early := b.take(49 * time.Millisecond); len(early) > 0 {
			t.Errorf("%d came early", len(early))
		}
		got := b.take(11 * time.Millisecond)
		if len(got) < 650 || len(got) > 750 || slices.IsSorted(got) {
			t.Errorf("%d of 1000 came, in order: %t", len(got), slices.IsSorted(got))
		}
		b.want(t)
	})
}

func TestOverflowIsLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := NewNetwork()
		a, b := open(t, n, "a", "r"), open(t, n, "b", "r")
		for range maxInFlight + 10 {
			a.send("x", multicast)
		}
		if got := len(b.take(time.Second)); got != maxInFlight {
			t.Errorf("%d came, want %d", got, maxInFlight)
		}
	})
}

func TestRateIsSharedAndItsQueueIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := NewNetwork()
		a, b, c := open(t, n, "a", "r"), open(t, n, "b", "r"), open(t, n, "c", "r")
		n.SetDelay(0, 0)
		n.SetRate(800_000)
		tenMilliseconds := strings.Repeat("x", 1000-headers)
		burst := func() {
			for range 50 {
				a.send(tenMilliseconds, multicast)
				b.send(tenMilliseconds, multicast)
			}
		}
		expect := func(after time.Duration, want int) {
			t.Helper()
			if got := len(c.take(after)); got != want {
				t.Errorf("%d came in %v, want %d", got, after, want)
			}
		}
		for range 2 { // an idle channel saves nothing up
			burst()
			expect(9*time.Millisecond, 0)
			expect(91*time.Millisecond, 10)
			expect(time.Minute, 41) // the last of them waited half a second
		}
		n.SetRate(0)
		burst()
		expect(0, 100)
	})
}
