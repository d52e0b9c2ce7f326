package udp

import (
	"net/netip"
	"testing"
	"time"
)

const ms = time.Millisecond

var (
	remote = netip.MustParseAddrPort("192.0.2.1:40000")
	second = netip.MustParseAddr("192.0.2.22") // an address of this host
	answer = [][]byte{[]byte("answer")}
)

func wantWay(t *testing.T, got, want way) {
	t.Helper()
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTheAnswerWaitsForThePunch(t *testing.T) {
	for name, release := range map[string]func(*flows) [][]byte{
		"that arrives":         func(f *flows) [][]byte { return f.reached(ms, remote, second) },
		"that is told of only": func(f *flows) [][]byte { held, _ := f.punched(remote); return held },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFlows()
			f.called(0, remote, second)
			wantWay(t, f.wayTo(0, remote, answer), way{to: remote, source: second, redirect: true, held: true})
			if held := release(f); len(held) != 1 || string(held[0]) != "answer" {
				t.Errorf("released %q", held)
			}
			wantWay(t, f.wayTo(2*ms, remote, answer), way{to: remote, source: second})
		})
	}
}

func TestACallerThatCannotPunchIsAnsweredFromTheSharedPort(t *testing.T) {
	f := newFlows()
	call := func(at time.Duration) way {
		f.called(at, remote, second)
		return f.wayTo(at, remote, answer)
	}
	call(0)
	wantWay(t, call(79*ms), way{to: remote, source: second})                                // the second call, at its latest
	wantWay(t, call(140*ms), way{to: remote, source: second, redirect: true, shared: true}) // the third, at its earliest
	redirects := 0
	for at := time.Second; at < 10*time.Minute; at += time.Second {
		if call(at).redirect {
			redirects++
		}
	}
	if redirects < 10 || redirects > 20 {
		t.Errorf("%d redirects in ten minutes", redirects)
	}
	f.reached(10*time.Minute, remote, second)
	wantWay(t, call(10*time.Minute), way{to: remote, source: second})
}

func TestARedirectDivertsOneDatagram(t *testing.T) {
	f := newFlows()
	if _, ok := f.redirected(0, remote, 9); ok {
		t.Error("followed a redirect from an address that was never called")
	}
	f.wayTo(0, remote, answer)
	if _, ok := f.redirected(ms, remote, 9); !ok {
		t.Error("ignored the redirect")
	}
	wantWay(t, f.wayTo(60*ms, remote, answer), way{to: netip.AddrPortFrom(remote.Addr(), 9)})
	wantWay(t, f.wayTo(180*ms, remote, answer), way{to: remote})
	f.redirected(181*ms, remote, 9)
	wantWay(t, f.wayTo(430*ms, remote, answer), way{to: remote})
}

func TestASourceOutlivesAChangeOnlyIfItStillWorks(t *testing.T) {
	f := newFlows()
	f.reached(0, remote, second)
	wantWay(t, f.wayTo(time.Hour, remote, answer), way{to: remote, source: second})
	f.renumber(time.Hour)
	wantWay(t, f.wayTo(time.Hour, remote, answer), way{to: remote})
	f.reached(time.Hour+ms, remote, second)
	wantWay(t, f.wayTo(2*time.Hour, remote, answer), way{to: remote, source: second})
}
