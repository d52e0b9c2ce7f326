package session

import (
	"slices"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	budget = 8192
	first  = initialWindow // packets that a small view may send unasked
)

func TestOnlyTheLatestSerialIsFresh(t *testing.T) {
	s := newSubject(t, view(2), budget)
	for _, c := range []struct {
		serial uint32
		fresh  bool
	}{{1, true}, {3, true}, {2, false}, {3, false}} {
		if s.Arrive(s.now, wire.Header{Sender: 1, Serial: c.serial}, 0) != c.fresh {
			t.Errorf("serial %d: want fresh=%t", c.serial, c.fresh)
		}
	}
}

func TestANewRoundDrawsOneAck(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.accepted[1] = 7
	s.Arrive(s.now, wire.Header{Sender: 1, Serial: 8}, 0)
	s.Arrive(s.now, wire.Header{Sender: 1, Serial: 9, Round: 1}, 0)
	s.run(100*ms, false)
	if got, want := s.acks(), (wire.Ack{Origin: 1, Accepted: 7, Credit: 1000, Flight: usefulFlight / 8, Seen: 9}); !slices.Equal(got, []wire.Ack{want}) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAProbeNamesTheStreamToAcknowledge(t *testing.T) {
	v := view(3)
	s := newSubject(t, v, budget)
	s.Probed(2, wire.Probe{Members: wire.Only(1)})
	s.Probed(1, wire.Probe{Members: wire.Only(v.Bulk(0))})
	s.run(0, false)
	if acks := s.acks(); len(acks) != 1 || acks[0].Origin != v.Bulk(1) {
		t.Errorf("got %+v", acks)
	}
}

func TestAnIdleMemberSendsOnlyKeepAlives(t *testing.T) {
	s := newSubject(t, view(3), budget)
	s.run(10*keepAlive, false)
	if packets := s.header.Serial - 1; packets != 10 || len(s.frames(wire.KindHello)) != 10 {
		t.Errorf("%d packets in ten periods", packets)
	}
}

func TestASummaryRevealsTheTailUnlessItIsStable(t *testing.T) {
	for acked, want := range map[bool]int{false: 1, true: 0} {
		s := newSubject(t, view(2), budget)
		if s.send(s.Stream, 1); acked {
			s.ackedAfter(ms, 1)
		}
		s.run(400*ms, false)
		if got := len(s.frames(wire.KindSession)); got != want {
			t.Errorf("acknowledged: %t; %d summaries", acked, got)
		}
	}
}

func TestTheTailIsAnnouncedAgainWhereverTheKeepAliveFalls(t *testing.T) {
	for phase := 10 * ms; phase < keepAlive*3/4; phase += 10 * ms {
		s := newSubject(t, view(2), budget)
		s.run(phase, false)
		s.send(s.Stream, 1)
		s.run(250*ms, false)
		first := len(s.frames(wire.KindSession))
		if s.run(500*ms, false); first == 0 || len(s.frames(wire.KindSession)) == 0 {
			t.Errorf("a packet sent %v after a keep-alive is not announced twice", phase)
		}
	}
}

func TestStableIsWhatTheSlowestHasAccepted(t *testing.T) {
	s := newSubject(t, view(3), 8) // a window of four, and one packet of credit to begin with
	s.fits(s.Stream, 1)
	s.ackedAfter(ms, 1, 2)
	s.fits(s.Stream, 4)
	s.ackedAfter(ms, 1)
	s.Acknowledged(s.now, 2, 2)
	if s.fits(s.Stream, 1); s.Stable(0) != 2 {
		t.Errorf("%d are stable", s.Stable(0))
	}
	s.Excuse(wire.Only(2))
	s.fits(s.Stream, 3)
}

func TestASenderWaitsForCreditButTurnsDoNot(t *testing.T) {
	v := view(2)
	v.Full.Add(1)
	s := newSubject(t, v, budget)
	if s.fits(s.Stream, 0); !s.MaySend(false) {
		t.Error("a packet that needs no credit must wait")
	}
	s.Ack(s.now, 1, wire.Ack{Credit: 3, Flight: 512})
	s.fits(s.Stream, 3)
}

func TestCarriedPacketsUseUpNoWindow(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.Carry(3 * wire.MaxWindow)
	s.fits(s.Stream, first)
}

func TestTheWindowDoublesDespiteLossAndShrinksWithDelay(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.fits(s.Stream, first)
	lossy := s.ack(s.Stream)
	lossy.Accepted = 0
	s.now += ms
	s.Ack(s.now, 1, lossy)
	s.fits(s.Stream, 2*first)

	s.ackedAfter(2*targetDelay, 1) // one late packet proves nothing
	before := s.fill(s.Stream)
	s.ackedAfter(2*targetDelay, 1)
	if after := s.fill(s.Stream); before < 2*first || after > before*4/5 {
		t.Errorf("the window went from %d to %d", before, after)
	}
}

func TestTheNextViewInheritsTheWindowAndTheRoundTrip(t *testing.T) {
	old := newSubject(t, view(2), budget)
	old.fill(old.Stream)
	old.ackedAfter(20*ms, 1)
	s := newSubject(t, view(2), budget)
	s.Inherit(old.Session)
	if s.fits(s.Stream, 2*first); s.RoundTrip(0) != old.RoundTrip(0) || s.RoundTrip(0) < 20*ms {
		t.Errorf("the round trip is %v", s.RoundTrip(0))
	}
}

func TestAQuietReaderStopsSettingThePaceUntilItIsHeard(t *testing.T) {
	s := newSubject(t, view(3), 600) // its first credit is 100 packets
	s.fill(s.Stream)
	s.ackedAfter(ms, 1)
	s.run(leastPatience, true)
	if s.fits(s.Stream, 0); !slices.Contains(s.probed(), wire.Only(2)) {
		t.Error("it was not asked")
	}
	s.run(20*ms, true)
	for s.Next() <= s.initialCredit(2) {
		if s.fill(s.Stream) == 0 {
			t.Fatal("it still holds the sender up")
		}
		s.ackedAfter(ms, 1)
	}
	if s.Stable(0) != 0 {
		t.Error("what it lacks counts as stable")
	}

	s.ackedAfter(0, 2)
	s.fill(s.Stream)
	s.ackedAfter(ms, 1)
	s.fits(s.Stream, 0)
}

func TestNobodyIsQuietWhileNobodyAnswers(t *testing.T) {
	s := newSubject(t, view(3), budget)
	s.fill(s.Stream)
	s.run(3*time.Second, true)
	s.fits(s.Stream, 0)
}

func TestAQuietReaderWithoutRoomGetsNoMore(t *testing.T) {
	s := newSubject(t, view(3), 600)
	s.Ack(s.now, 2, wire.Ack{Flight: 512})
	for range 10 {
		s.fill(s.Stream)
		s.ackedAfter(ms, 1)
		s.run(2*leastPatience, true)
	}
	if s.Next() != s.initialCredit(2) {
		t.Errorf("it was sent %d packets", s.Next())
	}
}

func TestALargeViewAsksTwoReadersBetweenRounds(t *testing.T) {
	const n = 32
	s := newSubject(t, view(n), budget)
	s.fits(s.Stream, 1)
	for i := 1; i < n; i++ {
		s.ackedAfter(ms/10, i) // the last is the slowest
	}
	round := s.header.Round
	for range 3 {
		if s.fill(s.Stream) == 0 {
			t.Fatal("the window waits for the others")
		}
		if probed := s.probed(); len(probed) == 0 || probed[0] != wire.Only(1).Or(wire.Only(n-1)) {
			t.Fatalf("it probed %v", probed)
		}
		s.ackedAfter(5*ms, n-1)
	}
	if s.header.Round != round {
		t.Error("it asked everybody")
	}
}

func TestAReaderThatStirsAndFallsSilentIsPassedOverAgain(t *testing.T) {
	s := newSubject(t, view(3), budget)
	s.send(s.Stream, 1)
	last := s.ack(s.Stream)
	s.fill(s.Stream)
	s.ackedAfter(ms, 1)
	s.run(200*ms, true)
	if !s.polling.quiet.Has(2) {
		t.Fatal("the silent reader is not quiet")
	}
	s.Ack(s.now, 2, last)
	if s.polling.quiet.Has(2) {
		t.Fatal("it is still quiet after an ACK")
	}
	if s.run(2*time.Second, true); !s.polling.quiet.Has(2) {
		t.Error("it holds the window for good")
	}
}

func TestOrdinaryPacketsPassAWindowThatBulkHasFilled(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.fits(s.Bulk, first)
	s.fits(s.Stream, headroom)
}

func TestOrdinaryPacketsPassAWindowThatRepairsOfBulkHaveFilled(t *testing.T) {
	v := view(2)
	s := newSubject(t, v, budget)
	for s.MayRepair(s.now, v.Bulk(1)) {
		s.Repaired(s.now, s.out, v.Bulk(1), packetSize)
	}
	s.fits(s.Stream, headroom)
}

func TestBulkYieldsWhileAnotherSenderIsLimited(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.Summary(s.now, 1, true, wire.Session{Limited: true, RoundTrip: 10 * ms})
	s.fits(s.Bulk, yieldWindow)
	s.run(100*ms, false)
	s.fits(s.Bulk, first-yieldWindow)
}

func TestAWaitInASocketIsNoQueueInTheNetwork(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.fits(s.Stream, first)
	s.ackedAfter(ms, 1)
	for window := 2 * first; window < 8*first; window *= 2 {
		s.fits(s.Stream, window)
		late := s.ack(s.Stream)
		s.now, late.Waited = s.now+4*targetDelay, 4*targetDelay-ms
		s.Ack(s.now, 1, late)
	}
}

func TestFlightFitsThePathAndFallsWithTheBacklog(t *testing.T) {
	s := newSubject(t, view(2), budget)
	s.buffer = wire.MaxWindow
	s.fill(s.Stream)
	s.ackedAfter(100*fastestPacket, 1)
	const full = usefulFlight/2 + 100 // since it sends too
	for unread, want := range map[int]int{0: full, 600: full - 600, 4000: full / 8} {
		if got := s.flight(1, unread); got != want {
			t.Errorf("with %d unread, the flight is %d, want %d", unread, got, want)
		}
	}
}

func TestAWindowAmongManySendersOpensByHalves(t *testing.T) {
	s := newSubject(t, view(4), budget)
	s.Data(1, packetSize)
	s.Data(2, packetSize)
	sent := s.fill(s.Stream)
	acknowledged := func(n int) {
		for i := 1; i < 4; i++ {
			s.Acknowledged(s.now, i, uint64(n))
		}
	}
	acknowledged(2)
	s.fits(s.Stream, 0)
	if acknowledged(sent); s.fill(s.Stream) < sent {
		t.Error("the window stays shut")
	}
}

func TestABusyReaderHidesNoQueueOnTheWayToAnother(t *testing.T) {
	s := newSubject(t, view(3), budget)
	s.fill(s.Stream)
	s.ackedAfter(ms, 1, 2)
	window := 0
	for range 6 {
		window = s.fill(s.Stream)
		busy := s.ack(s.Stream)
		s.now, busy.Waited = s.now+8*targetDelay, 8*targetDelay-ms
		s.Ack(s.now, 1, busy)
		s.ackedAfter(0, 2)
	}
	if window > minWindow {
		t.Errorf("the window is %d packets", window)
	}
}
