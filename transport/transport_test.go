package transport

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// A large message takes a little over largePackets.
const large, largePackets = 300_000, 250

func TestSmallMessagesShareAPacketAndALargeOneSpansMany(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	for range 10 {
		a.says("hi", 50)
	}
	if r.reads(strings.Repeat("hi ", 9)+"hi", a, b, c); a.packets() != 1 {
		t.Errorf("%d packets", a.packets())
	}
	a.says("photo", large)
	a.says("bye", 0)
	r.reads("photo bye", a, b, c)
}

func TestAMemberThatIsAloneKeepsItsMessagesOffTheAir(t *testing.T) {
	r := newRoom(t)
	a := r.start("a")
	r.install(a)
	a.says("photo", large)
	if r.reads("photo", a); a.packets() > 0 {
		t.Errorf("%d packets", a.packets())
	}
}

func TestOnlyItsAddresseeReadsADirectMessage(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.Send(wire.Record{To: b.self.Incarnation}, message("psst", 5000))
	a.says("all", 0)
	r.reads("psst all", b)
	r.reads("all", a, c)
}

func TestThoseWhoStepTogetherReadTheSameBeforeTheView(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	b.cutOff = true
	c.says("last", 0)
	r.run(5 * ms)
	b.cutOff, c.cutOff = false, true
	r.install(a, b) // b gets it from a
	r.reads("last |", a, b)
}

func TestWhatAFrozenMemberAcceptsGoesOutAfterThawOrInstall(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.Freeze()
	a.says("one", 0)
	r.reads("", a, b)
	a.Thaw()
	r.reads("one", a, b)
	a.Freeze()
	a.says("two", 0)
	r.install(a, b, c)
	r.reads("| two", a, b)
}

func TestAHalfSentMessageGoesOnWhereItWas(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.says("photo", large)
	b.saysInBulk("film", large)
	r.until(func() bool { return min(a.packets(), b.packets()) > largePackets/3 })
	r.step()
	r.install(c, b, a) // every origin changes
	r.run(time.Second)
	if slices.Sort(c.read); !slices.Equal(c.read, []string{"film", "photo", "|"}) || max(a.packets(), b.packets()) > largePackets*5/4 {
		t.Errorf("c has read %q, from %d and %d packets", c.read, a.packets(), b.packets())
	}
}

func TestANewcomerGetsAllOfAMessageThatEndsInItsView(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.says("photo", large)
	r.until(func() bool { return a.packets() > largePackets/2 })
	d := r.start("d")
	r.install(d, a, b, c)
	b.says("hello", 0) // nobody waits for the photo
	r.reads("hello photo", d)
	r.reads("| hello photo", a, b, c)
}

func TestAHalfSentMessageEndsWithItsSender(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.says("photo", large)
	r.until(func() bool { return a.packets() > largePackets/2 })
	a.cutOff = true
	r.install(b, c)
	if r.reads("|", b, c); b.channel.cache.Fragments() > 0 {
		t.Error("its fragments are still held")
	}
}

func TestAHalfSentMessageStartsAgainForVersion1(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.saysInBulk("film", large)
	r.until(func() bool { return a.packets() > largePackets/2 })
	r.version = wire.Version1
	r.install(a, b, c)
	r.step()
	a.saysInBulk("trailer", 0)
	a.says("line", 0) // it passes only the bulk that has not begun
	if r.reads("| film line trailer", a, b, c); a.packets() < largePackets*3/2 {
		t.Errorf("only %d packets", a.packets())
	}
}

func TestALinePassesBulkAndBulkPassesNoLine(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	a.saysInBulk("film", large)
	r.step()
	a.says("line", 0)
	r.reads("line film", a, b, c)

	a.says("photo", large)
	a.saysInBulk("note", 0)
	r.reads("photo note", a, b, c)
}

func TestAReceiptSettlesWhenEachHasAcknowledgedOrDeparted(t *testing.T) {
	r := newRoom(t)
	a, b, c := r.trio()
	c.cutOff = true
	n := a.says("hi", 0)
	a.Hurry(n)
	if r.run(time.Second); a.Outcome(n-1, n, 0).Settled || a.Drained() {
		t.Error("it has settled without c")
	}
	r.install(a, b)
	holders, _ := a.Holders(n, 0)
	if o := a.Outcome(n-1, n, 0); !o.Settled || !slices.Equal(o.Missing, []wire.Member{c.self}) || !slices.Equal(holders, []wire.Member{a.self, b.self}) {
		t.Errorf("got %+v, and the holders %v", o, holders)
	}
}

func TestAMemberThatDoesNotReadStopsTheSenderAndThenIsUnfit(t *testing.T) {
	r := newRoom(t)
	r.budget = 64
	a, b, c := r.trio()
	c.notReading = true
	for range 100 {
		a.says("x", 1100)
	}
	r.run(stallAfter - time.Second)
	if _, unfit := c.Unfit(r.now); unfit || len(b.read) > r.budget {
		t.Errorf("unfit: %t; b has read %d", unfit, len(b.read))
	}
	r.run(2 * time.Second)
	if cause, unfit := c.Unfit(r.now); !unfit || cause != wire.ByeStalled {
		t.Error("it is still fit")
	}
	c.notReading = false
	r.until(func() bool { return len(c.read) == 100 })
	if _, unfit := c.Unfit(r.now); unfit {
		t.Error("it is still unfit")
	}
}

func TestAFullOutboxStopsOnlyItsOwnKind(t *testing.T) {
	a, _, _ := newRoom(t).trio()
	a.saysInBulk("film", outboxSize)
	if a.Bulk.Writable() || !a.Writable() {
		t.Error("only the bulk outbox must be full")
	}
}
