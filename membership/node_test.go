package membership

import (
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/mark"
	"github.com/clique-mesh/clique/internal/wire"
)

const failAfter = 4 * time.Second

var cast = []wire.Member{{Incarnation: 1, Name: "a"}, {Incarnation: 2, Name: "b"}, {Incarnation: 3, Name: "c"}}

// A node is the real Membership on the least transport that can tell cuts apart:
// in the first view, its last member has sent one packet.
type node struct {
	index int
	m     *Membership
	out   *wire.Packer

	now      time.Duration
	view     uint64
	accepted []uint64
	frozen   bool
	holds    bool // that packet
	wants    bool // a cut needs it
	steps    []step
	parted   wire.Set // of the cast: those whom a promise has left out
	sent     []string // frames, each behind its header
}

// A step is one view installed.
type step struct {
	from, to  uint64
	members   string
	together  wire.Set // of the cast
	parted    wire.Set
	delivered uint64
	tookBack  bool // the cut lacks something that had been delivered
}

// Uint64 is the node's source of randomness. Its values are so small that every
// random delay is zero, and yet nonces differ between members and between views.
func (n *node) Uint64() uint64 { return uint64(n.index+1)<<8 | uint64(len(n.steps))<<1 }

// newNode returns member i of the cast in a view with its companions.
func newNode(i int, companions wire.Set, version wire.Version) *node {
	n := &node{index: i}
	n.out = wire.NewPacker(1200, new(wire.Tally), func(packet []byte, _ bool) {
		_, frames, _ := wire.ParseHeader(packet)
		for len(frames) > 0 {
			f, rest, _ := wire.NextFrame(frames)
			if f.Kind != wire.KindProbe { // only the transport answers those; wait stands in for that
				header := string(packet[:9]) + "\x00\x00\x00\x00\x00" // without round and serial, repeats are equal
				n.sent = append(n.sent, header+string(frames[:len(frames)-len(rest)]))
			}
			frames = rest
		}
	})
	n.m = New(Config{
		Self: cast[i], Version: version, FailAfter: failAfter, Transport: n, Out: n.out,
		Rand: rand.New(n), Logger: slog.New(slog.DiscardHandler), Marks: new(mark.Counts),
	})
	var parts []wire.Part
	for j := range companions.All() {
		parts = append(parts, wire.Part{View: uint64(j), Epoch: 1, Keep: wire.Only(0), Members: cast[j : j+1], Cut: []uint64{0}})
	}
	n.m.install(0, wire.NewInstall(parts, version), parts[0])
	n.steps, n.sent = nil, nil
	if n.m.view.Self == len(parts)-1 {
		n.accept()
	}
	n.m.discovery = discovery{started: true, done: true}
	n.tick()
	return n
}

func (n *node) accept() {
	if len(n.steps) == 0 {
		if n.holds = true; !n.frozen {
			n.accepted[len(n.m.view.Members)-1] = 1
		}
	}
}

func (n *node) tick() {
	n.m.Tick(n.now)
	n.out.Flush()
	// Forget what cannot matter here, so that the search sees equal states as equal.
	d := &n.m.detector
	d.shown = n.m.everyone
	for i, v := range d.votes {
		if v.suspects.Empty() || v.expires <= n.now {
			d.votes[i] = vote{}
		}
	}
	n.parted = wire.Set{}
	for i := range n.m.everyone.Minus(n.m.promises.keptSince(0)).All() {
		n.parted.Add(int(n.m.view.Members[i].Incarnation - 1))
	}
}

func (n *node) receive(message string) {
	h, frames, _ := wire.ParseHeader([]byte(message))
	f, _, _ := wire.NextFrame(frames)
	n.m.Witness(n.now, h)
	n.m.Arrive(n.now, h, true)
	if !n.m.Receive(n.now, h, true, f) {
		panic("a member sent a malformed frame")
	}
	n.tick()
}

// wait lets time pass, in which the member hears all of its view but the silent.
func (n *node) wait(d time.Duration, silent wire.Set) {
	n.now += d
	for i, m := range n.m.view.Members {
		if i != n.m.view.Self && !silent.Has(int(m.Incarnation-1)) {
			n.m.Arrive(n.now, wire.Header{View: n.m.view.ID, Sender: i}, true)
		}
	}
	n.tick()
}

func (n *node) hello(v *wire.View) {
	wire.Hello{Incarnation: v.Members[v.Self].Incarnation, Epoch: v.Epoch}.Put(n.out)
}

func (n *node) Freeze() ([]uint64, bool) {
	n.frozen = true
	return slices.Clone(n.accepted), false
}

func (n *node) Fetch(_ time.Duration, cut []uint64) bool {
	n.wants = slices.Max(cut) > 0 && !n.holds
	return !n.wants
}

func (n *node) Install(_ time.Duration, v *wire.View, cut []uint64) {
	s := step{to: v.ID, parted: n.parted, delivered: slices.Max(cut)}
	for i, m := range v.Members {
		if s.members += m.Name; v.Together.Has(i) {
			s.together.Add(int(m.Incarnation - 1))
		}
	}
	if n.m != nil {
		s.tookBack = slices.Max(n.accepted) > s.delivered || s.delivered > 0 && !n.holds
		s.from = n.view
	}
	n.steps = append(n.steps, s)
	n.view, n.accepted, n.frozen, n.wants, n.parted = v.ID, make([]uint64, v.Origins()), false, false, wire.Set{}
	n.out.Enter(v.ID, v.Self)
	if n.m != nil {
		n.hello(v)
	}
}

func (n *node) Thaw() {
	if n.frozen, n.wants = false, false; n.holds {
		n.accept()
	}
}

func (*node) RoundTrip(int) time.Duration                    { return 0 }
func (*node) Excuse(wire.Set)                                {}
func (*node) Loss() float64                                  { return 0 }
func (*node) Acknowledge()                                   {}
func (*node) Stuck(time.Duration) (lost, elsewhere wire.Set) { return lost, elsewhere }
func (*node) Unfit(time.Duration) (wire.Bye, bool)           { return 0, false }

// fingerprint encodes all that the node's future depends on.
func (n *node) fingerprint() string {
	slices.Sort(n.sent)
	n.sent = slices.Compact(n.sent)
	return string(encode(nil, reflect.ValueOf(n)))
}

func encode(b []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() || v.Type() == reflect.TypeFor[*wire.Packer]() {
			return append(b, 0)
		}
		return encode(append(b, 1), v.Elem())
	case reflect.Struct:
		if v.Type() != reflect.TypeFor[Config]() && v.Type() != reflect.TypeFor[Stats]() {
			for i := range v.NumField() { //nolint:modernize // Fields builds a StructField for each, and is ten times slower
				b = encode(b, v.Field(i))
			}
		}
		return b
	case reflect.Slice, reflect.Array:
		b = binary.AppendUvarint(b, uint64(v.Len()))
		for i := range v.Len() {
			b = encode(b, v.Index(i))
		}
		return b
	case reflect.String:
		return append(binary.AppendUvarint(b, uint64(v.Len())), v.String()...)
	case reflect.Bool:
		if v.Bool() {
			return append(b, 1)
		}
		return append(b, 0)
	default:
		if v.CanInt() {
			return binary.AppendVarint(b, v.Int())
		}
		return binary.AppendUvarint(b, v.Uint())
	}
}
