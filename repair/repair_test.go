package repair

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

func TestAGapHoldsLaterPacketsBackUntilItIsRepaired(t *testing.T) {
	r, m := newRoom(t, 2)
	a, b := m[0], m[1]
	a.sends("one")
	a.sends("two", b)
	a.sends("three")
	b.hasDelivered("one")
	r.within(time.Second, "b asks for 1", "a repairs 1")
	b.hasDelivered("one two three")
}

func TestPacketsThatArriveInSequenceAreDeliveredAsOneRun(t *testing.T) {
	r, m := newRoom(t, 2)
	a, b := m[0], m[1]
	for _, text := range []string{"a", "b", "lost", "c", "d", "e-", "f-"} {
		a.sends(text, map[string][]*member{"lost": {b}}[text]...)
	}
	r.run(time.Second)
	b.Deliver()
	if want := []string{"ab", "lost", "cd", "e-f-"}; !slices.Equal(b.runs, want) {
		t.Errorf("it delivered %q, want %q", b.runs, want)
	}
}

func TestALostTailIsAskedForOnceItIsAnnounced(t *testing.T) {
	r, m := newRoom(t, 2)
	a, b := m[0], m[1]
	a.sends("one", b)
	r.within(time.Second)
	b.Expect(r.now, a.index, a.index, 1)
	r.within(time.Second, "b asks for 0", "a repairs 0")
}

func TestOneRequestAndOneAnswerServeAll(t *testing.T) {
	r, m := newRoom(t, 10)
	m[0].sends("one", m[1:]...)
	m[0].sends("two")
	if air := r.run(time.Second); len(air) != 2 {
		t.Errorf("on the air: %q", air)
	}
	m[9].hasDelivered("one two")
}

func TestAnotherHolderAnswersAtOnceForASilentOrigin(t *testing.T) {
	r, m := newRoom(t, 3)
	a, c := m[0], m[2]
	a.sends("one", c)
	r.within(roundTrip)
	a.gone = true
	c.Expect(r.now, 1, a.index, 1)
	r.within(roundTrip, "c asks helpers for 0", "b repairs 0")
}

func TestAnotherHolderAnswersForAnOriginThatTalksButDoesNotHear(t *testing.T) {
	r, m := newRoom(t, 3)
	a, b, c := m[0], m[1], m[2]
	r.roundTrip, a.deaf = 150*ms, true
	a.sends("one", c)
	c.Expect(r.now, b.index, a.index, 1)
	var air []string
	for range 3 {
		a.sends("more")
		air = append(air, r.run(r.roundTrip+20*ms)...)
	}
	if want := []string{"c asks for 0", "c asks for 0", "c asks helpers for 0", "b repairs 0"}; !slices.Equal(air, want) {
		t.Errorf("on the air: %q, want %q", air, want)
	}
}

func TestRemindersDoNotPutTheHelpersOff(t *testing.T) {
	r, m := newRoom(t, 3)
	a, b, c := m[0], m[1], m[2]
	r.roundTrip, a.deaf = 150*ms, true
	r.run(ms)
	a.sends("one", c)
	c.Expect(r.now, b.index, a.index, 1)
	for range 6 {
		a.sends("more")
		c.Remind(r.now+1, wire.Only(a.index), c.out)
		r.run(100 * ms)
	}
	c.hasDelivered("one" + strings.Repeat(" more", 6))
}

func TestABusyOriginIsLeftToAnswerItself(t *testing.T) {
	r, m := newRoom(t, 3)
	a, b, c := m[0], m[1], m[2]
	r.roundTrip, a.window = 150*ms, 0
	a.sends("one", c)
	c.Expect(r.now, b.index, a.index, 1)
	for range 12 {
		a.sends(strings.Repeat("x", largePacket))
		if air := r.run(50 * ms); slices.Contains(air, "c asks helpers for 0") {
			t.Fatalf("on the air after %v: %q", r.now, air)
		}
	}
}

func TestRequestsForWhatNobodyHasBackOffAndEndInBlame(t *testing.T) {
	r, m := newRoom(t, 3)
	a, b, c := m[0], m[1], m[2]
	a.sends("one", b, c)
	a.sends("two")
	a.gone = true
	r.run(5 * time.Second)
	if air := r.run(5 * time.Second); len(air) > 6 {
		t.Errorf("%d requests in 5 s", len(air))
	}
	if lost, elsewhere := c.Stuck(r.now - 7*time.Second); lost != wire.Only(a.index) || !elsewhere.Empty() {
		t.Errorf("lost %v, elsewhere %v", lost, elsewhere)
	}
}

func TestAnAnswerIsOneBurstAndWaitsForTheWindow(t *testing.T) {
	r, m := newRoom(t, 2)
	a, b := m[0], m[1]
	for range 6 {
		a.sends("lost", b)
	}
	a.sends("last")
	a.window = 1
	r.within(ms, "b asks for 0 1 2 3 4 5", "a repairs 0")
	if !a.Blocked() {
		t.Error("it does not say that it waits")
	}
	a.window = 100
	r.within(ms, "a repairs 1", "a repairs 2", "a repairs 3")
	r.within(time.Second, "b asks for 4 5", "a repairs 4", "a repairs 5")
}

func TestOneParityShardMendsDifferentLosses(t *testing.T) {
	r, m := newRoom(t, 3)
	m[0].scarce = true
	for seq := range blockSize {
		m[0].sends(strings.Repeat("x", seq), map[int][]*member{3: {m[1]}, 7: {m[2]}}[seq]...)
	}
	air := slices.DeleteFunc(r.run(time.Second), func(s string) bool { return s[0] != 'a' })
	if !slices.Equal(air, []string{"a sends parity"}) {
		t.Errorf("the origin answered with %q", air)
	}
	m[0].Deliver()
	m[1].hasDelivered(strings.Join(m[0].delivered, " "))
	m[2].hasDelivered(strings.Join(m[0].delivered, " "))
}

func TestFetchEndsWhenTheWholeCutHasArrived(t *testing.T) {
	r, m := newRoom(t, 2)
	a, b := m[0], m[1]
	a.sends("one", b)
	r.within(roundTrip)
	if b.Fetch(r.now, []uint64{1, 0}) {
		t.Fatal("it claims to have the cut")
	}
	a.window = 0
	a.Retire() // an ended view gets no acknowledgements, so it ignores its window
	r.within(time.Second, "b asks helpers for 0", "a repairs 0")
	if !b.Fetch(r.now, []uint64{1, 0}) {
		t.Error("it lacks the cut")
	}
}

func TestOnlyWholeBlocksAreReleased(t *testing.T) {
	_, m := newRoom(t, 2)
	a := m[0]
	for range blockSize + 2 {
		a.sends("x")
	}
	a.Release(a.index, blockSize+1)
	if a.Has(&wire.Data{Seq: blockSize - 1}) || !a.Has(&wire.Data{Seq: blockSize}) {
		t.Error("it must keep the second block and only that")
	}
}

func TestACrowdedCacheStillTakesWhatIsNextInLine(t *testing.T) {
	_, m := newRoom(t, 2)
	b := m[1]
	store := func(seq uint64) bool {
		d := wire.Data{Seq: seq}
		return b.Store(0, &d, d.Append(nil))
	}
	seq := uint64(blockSize)
	for ; store(seq); seq += blockSize {
	}
	if seq > 8*blockSize || !store(0) {
		t.Errorf("it took packets up to %d, or refused the first", seq)
	}
}

func TestFragmentsAreCarriedOverGapsAndAll(t *testing.T) {
	r, m := newRoom(t, 2)
	a, b := m[0], m[1]
	a.sends("whole")
	a.sends("frag-")
	a.sends("men-", b)
	a.sends("t-")
	for _, m := range m {
		old := m.Cache
		m.Cache, m.delivered = m.newCache(2), nil
		m.Carry(r.now, a.index, old, a.index, 1)
	}
	b.hasDelivered("frag-")

	r.within(ms, "b asks for 1") // the origin answers in turn with its new packets
	if !a.OwesCarried(a.index) {
		t.Fatal("it owes nothing")
	}
	a.SendCarried(r.now, a.index, a.out)
	a.sends("s")
	b.hasDelivered("frag- men- t- s")
}
