// Package link carries a member's packets to everybody in its room, with no
// promise of delivery. It wraps and seals them, picks interfaces and address
// families, drops duplicates, and relays and fans out where multicast does not
// reach. It is pure: a [Carrier] does the input and output.
package link

import (
	"log/slog"
	"math/rand/v2"
	"time"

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

	ports   ports
	peers   peers
	survey  survey
	out     outbox
	scratch []byte // for frames on their way into a datagram

	refusals, echoes, renewals    pace.Limit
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
		cfg:      cfg,
		tag:      roomTag(cfg.Room, cfg.Key != nil),
		header:   openHeaderSize,
		peers:    peers{byNode: make(map[uint32]*peer)},
		survey:   survey{due: pace.Never, limit: pace.Limit{Every: SurveyWait, Burst: 4}},
		scratch:  make([]byte, 0, maxFrames),
		refusals: pace.Limit{Every: time.Second, Burst: 4},
		echoes:   pace.Limit{Every: 20 * time.Millisecond, Burst: 32},
		renewals: pace.Limit{Every: time.Minute, Burst: 2},
	}
	if cfg.Key != nil {
		box, err := seal.New(cfg.Room, cfg.Key)
		if err != nil {
			panic("link: " + err.Error())
		}
		l.box, l.header = box, sealedHeaderSize
	}
	l.renew(0)
	return l
}

// renew takes a new identity. To other links that is a restart.
func (l *Link) renew(now time.Duration) {
	l.former, l.self = l.self, newIdentity(l.cfg.Secret, l.identities)
	l.identities++
}

// MaxPacket is the largest packet that Send takes. It is the same for the whole room.
func (l *Link) MaxPacket() int {
	size := MaxDatagram - l.header - relaySize - wireIDSize
	if l.box != nil {
		size -= seal.Overhead
	}
	return size
}

// SetID sets the wire id under which packets go out. It changes after a collision.
func (l *Link) SetID(id uint32) { l.wireID = id }

// Attach takes the carrier's present state.
func (l *Link) Attach(now time.Duration, a Attachment) {
	l.ports = l.ports.attach(a.Segments)
}

// Tick does what is due. It is cheap when nothing is.
func (l *Link) Tick(now time.Duration) {
	if now >= l.survey.due {
		l.answerSurvey()
	}
}

// Deadline is when Tick is next needed, or math.MaxInt64.
func (l *Link) Deadline() time.Duration { return l.survey.due }

// Drain returns the datagrams to write, each path's together and in order.
// They stay valid until the second next call of Drain, so that one batch can
// be written while another is made.
func (l *Link) Drain() []Datagram { return l.out.drain() }
