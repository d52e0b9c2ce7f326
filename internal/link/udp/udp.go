// Package udp carries a member's datagrams over UDP. It owns the sockets,
// follows the host's interfaces and resolves the configured peers. It never
// looks inside a datagram, and leaves the choice of segment to package link.
//
// In each address family a member has two kinds of socket. The shared one is
// bound to the room's port, like that of every other member on the host, and
// hears multicast. The member's own has an ephemeral port and does the sending,
// so the source address of any datagram leads back to exactly one member.
package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

// ErrConfig marks the errors that another Config would cure.
var ErrConfig = errors.New("invalid configuration")

// configError is an ErrConfig that prints only its cause.
type configError string

func (e configError) Error() string { return string(e) }
func (e configError) Unwrap() error { return ErrConfig }

func badConfig(format string, args ...any) error { return configError(fmt.Sprintf(format, args...)) }

// Config describes one carrier. Only Room is needed.
type Config struct {
	Room       string
	Interfaces []string // default: all that can multicast, or else loopback
	IPv4, IPv6 bool     // neither means both
	Port       int      // default: DefaultPort
	Peers      []string // HOST or HOST:PORT
	Logger     *slog.Logger
	// Brief says that the carrier will not stay, so that an interface which
	// does not exist is an error rather than something to wait for.
	Brief bool

	portable bool // tests: do as on systems other than Linux
}

// A Carrier is a [link.Carrier] on the host's network.
type Carrier struct {
	cfg      Config
	log      *slog.Logger
	warnings warnings
	v4, v6   *family // nil if unwanted or missing
	peers    *peerList
	table    atomic.Pointer[table]
	receiver link.Receiver
	opened   time.Time

	flows              *flows
	loopback           int // the index of the interface for hand-overs, or 0
	handOvers, punches *limit

	// These belong to the watcher.
	rejoins   int // quick ones lately
	lastID    uint16
	standbyAt time.Duration // from when an interface may stand by

	sending sending // belongs to the caller of Write

	life  context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup
}

var _ link.Carrier = (*Carrier)(nil)

// Open makes the sockets and joins the room's groups. A host without a usable
// interface is no error: segments are attached as they appear. The context
// bounds only the call.
func Open(ctx context.Context, cfg Config) (*Carrier, error) {
	if cfg.Port < 0 || cfg.Port > 65535 {
		return nil, badConfig("port %d is not between 1 and 65535", cfg.Port)
	}
	cfg.Port = cmp.Or(cfg.Port, DefaultPort)
	if !cfg.IPv4 && !cfg.IPv6 {
		cfg.IPv4, cfg.IPv6 = true, true
	}
	c := &Carrier{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), opened: time.Now(),
		flows: newFlows(), handOvers: perSecond(handOversPerSecond), punches: perSecond(punchesPerSecond),
	}
	c.warnings.log = c.log
	var err error
	if c.peers, err = parsePeers(cfg, &c.warnings); err != nil {
		return nil, err
	}
	if err = c.checkInterfaces(); err != nil {
		return nil, err
	}
	c.life, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.table.Store(&table{})
	if err = c.openFamilies(); err == nil {
		c.loopback = c.joinHostGroup()
		c.rescan()
		err = c.peers.start(ctx, c.life, &c.tasks)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// openFamilies tolerates a kernel that lacks one family, but not a taken port:
// that member would be deaf to half of the room without knowing.
func (c *Carrier) openFamilies() error {
	var missing error
	open := func(wanted, ipv6 bool) (*family, error) {
		if !wanted {
			return nil, nil
		}
		f, err := openFamily(c.cfg, ipv6)
		if errors.Is(err, errNoFamily) {
			missing = errors.Join(missing, err)
			return nil, nil
		}
		return f, err
	}
	var err error
	if c.v4, err = open(c.cfg.IPv4, false); err != nil {
		return err
	}
	if c.v6, err = open(c.cfg.IPv6, true); err != nil {
		return err
	}
	if c.v4 == nil && c.v6 == nil {
		return missing
	}
	if missing != nil {
		c.log.Info("using one address family", "cause", missing)
	}
	return nil
}

func (c *Carrier) now() time.Duration { return time.Since(c.opened) }

func (c *Carrier) families() []*family {
	var open []*family
	for _, f := range []*family{c.v4, c.v6} {
		if f != nil {
			open = append(open, f)
		}
	}
	return open
}

func (c *Carrier) familyOf(a netip.Addr) *family {
	if a.Is4() {
		return c.v4
	}
	return c.v6
}

// Start implements [link.Carrier]. Call it once.
func (c *Carrier) Start(r link.Receiver) {
	if c.life.Err() != nil {
		return
	}
	c.receiver = r
	c.attach()
	c.listen()
	c.tasks.Go(c.watch)
}

func (c *Carrier) attach() {
	a := link.Attachment{Peers: c.peers.addresses(), SharedPort: uint16(c.cfg.Port), ReceiveBuffer: c.receiveBuffer() / datagramCost}
	t := c.table.Load()
	for _, s := range t.segments {
		if t.active(s) == s {
			a.Segments = append(a.Segments, s.Segment)
		}
	}
	c.receiver.Attach(a)
}

// receiveBuffer returns the smallest receive buffer, in bytes as the system counts them.
func (c *Carrier) receiveBuffer() int {
	least := 0
	for _, f := range c.families() {
		if least == 0 || f.own.buffer < least {
			least = f.own.buffer
		}
	}
	return least
}

// Close implements [link.Carrier]. The Receiver must not call it.
func (c *Carrier) Close() error {
	c.stop()
	var err error
	for _, f := range c.families() {
		err = errors.Join(err, f.close())
	}
	c.tasks.Wait()
	return err
}
