// Package link carries a member's packets to everybody in its room, with no
// promise of delivery. It wraps and seals them, picks interfaces and address
// families, drops duplicates, relays and fans out where multicast does not reach,
// and uses unicast where that is cheaper. It is pure: a [Carrier] does the input and output.
package link

import (
	"crypto/sha256"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/clique-mesh/clique/internal/link/airtime"
	"github.com/clique-mesh/clique/internal/link/gossip"
	"github.com/clique-mesh/clique/internal/link/mesh"
	"github.com/clique-mesh/clique/internal/link/pace"
	"github.com/clique-mesh/clique/internal/link/seal"
)

const defaultFailAfter = 3500 * time.Millisecond

// Config describes one member's link.
type Config struct {
	Room      string
	Key       []byte   // 32 bytes seal the room; nil leaves it open
	Secret    [32]byte // fresh from a secure source at every start
	FailAfter time.Duration
	Rand      *rand.Rand
	Logger    *slog.Logger // never nil
	// Observer makes a link for diagnosis, which leaves the room as it finds it.
	// It neither relays nor is relayed for, introduces nobody by gossip, and has
	// no say in address families: it speaks both.
	Observer bool
}

// A Link is one member's end. Times count up from any fixed start, and are not negative.
type Link struct {
	cfg    Config
	tag    tag
	box    *seal.Box // nil in an open room
	header int       // bytes before the content
	wireID uint32

	self, former identity
	identities   uint64 // how many have been drawn

	ifaces      ifaces
	seeds       []netip.AddrPort
	sharedPort  uint16
	attachments uint64 // counts the changes to ifaces

	mesh      *mesh.Mesh
	gossip    *gossip.Gossip
	stopwatch *airtime.Stopwatch
	floods    floods
	peers     peers
	survey    survey
	out       outbox
	run       [][]byte // the packets that ReceiveRun returned last
	scratch   []byte   // for frames on their way into a datagram

	controlAt time.Duration // until then, unicast has cost too much for the mesh to speak

	refusals                      refusals
	echoes, renewals              pace.Limit
	warnedPassword, warnedVersion bool

	stats Stats
	drops [drops]uint64
}

// New returns a link with no segments. It panics on a key of the wrong size,
// rather than leave the room open.
func New(cfg Config) *Link {
	if cfg.FailAfter <= 0 {
		cfg.FailAfter = defaultFailAfter
	}
	l := &Link{
		cfg:       cfg,
		tag:       roomTag(cfg.Room, cfg.Key != nil),
		header:    openHeaderSize,
		peers:     peers{byNode: make(map[uint32]*peer)},
		survey:    survey{due: pace.Never, limit: pace.Limit{Every: SurveyWait, Burst: 4}},
		floods:    newFloods(),
		controlAt: -controlBurst,
		scratch:   make([]byte, 0, maxFrames),
		refusals:  refusals{limit: pace.Limit{Every: time.Second, Burst: 4}},
		echoes:    pace.Limit{Every: 20 * time.Millisecond, Burst: 32},
		renewals:  pace.Limit{Every: time.Minute, Burst: 2},
	}
	if cfg.Key != nil {
		box, err := seal.New(cfg.Room, cfg.Key)
		if err != nil {
			panic("link: " + err.Error())
		}
		l.box, l.header = box, sealedHeaderSize
	}
	l.stopwatch = airtime.NewStopwatch(l.unicast)
	l.renew(0)
	return l
}

// renew takes a new identity. To other links that is a restart.
func (l *Link) renew(now time.Duration) {
	l.former, l.self = l.self, newIdentity(l.cfg.Secret, l.identities)
	l.identities++
	l.mesh = mesh.New(mesh.Config{Self: l.self.node, FailAfter: l.cfg.FailAfter, Rand: l.cfg.Rand, Logger: l.cfg.Logger})
	l.gossip = gossip.New(gossip.Config{
		Self: l.self.node, Secret: sha256.Sum256(append([]byte("clique gossip "), l.cfg.Secret[:]...)),
		Room: maxFrames, FailAfter: l.cfg.FailAfter, Mute: l.cfg.Observer, Link: gossipLink{l},
		Rand: l.cfg.Rand, Logger: l.cfg.Logger,
	})
	l.gossip.SetSeeds(now, l.seeds, l.sharedPort)
	for _, p := range l.peers.byNode {
		p.ref, p.route = mesh.Ref{}, route{}
	}
}

// MaxPacket is the largest packet that Send takes. It is the same for the whole room.
func (l *Link) MaxPacket() int {
	size := MaxDatagram - l.header - relaySize - wireIDSize
	if l.box != nil {
		size -= seal.Overhead
	}
	return size
}

// Transmissions is how often each of our packets is sent, by us and by relays.
func (l *Link) Transmissions() int { return l.mesh.Transmissions() }

// SetID sets the wire id under which packets go out. It changes after a collision.
func (l *Link) SetID(id uint32) { l.wireID = id }

// Attach takes the carrier's present state.
func (l *Link) Attach(now time.Duration, a Attachment) {
	l.ifaces = l.ifaces.attach(a.Segments, l.newChooser)
	l.seeds, l.sharedPort = append(l.seeds[:0], a.Peers...), a.SharedPort
	l.attachments++
	l.gossip.SetSeeds(now, l.seeds, l.sharedPort)
}

// Tick does what is due. It is cheap when nothing is.
func (l *Link) Tick(now time.Duration) {
	if now >= l.survey.due {
		l.answerSurvey()
	}
	if now >= l.floods.due {
		l.releaseFloods(now)
	}
	if now >= l.gossip.Deadline() {
		l.gossip.Tick(now)
	}
	l.tickAirtime(now)
	if now < l.mesh.Deadline() {
		return
	}
	for now >= l.controlAt {
		frames, urgent := l.mesh.Tick(now, l.scratch[:0], maxFrames)
		if len(frames) == 0 {
			return
		}
		l.broadcast(now, &content{frames: frames}, urgent)
		l.chargeControl(now, len(frames))
	}
}

// Deadline is when Tick is next needed, or math.MaxInt64.
func (l *Link) Deadline() time.Duration {
	return min(l.survey.due, l.floods.due, l.gossip.Deadline(), l.airtimeDeadline(), max(l.mesh.Deadline(), l.controlAt))
}

// Drain returns the datagrams to write, each path's together and in order.
// They stay valid until the second next call of Drain, so that one batch can
// be written while another is made.
func (l *Link) Drain() []Datagram { return l.out.drain() }
