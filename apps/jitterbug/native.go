package jitterbug

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/clique-mesh/clique/apps/internal/pump"
)

// Native says where RunNative talks. The zero Native works.
type Native struct {
	// Interfaces names the interfaces to use. The default is every one that is
	// up and can broadcast, or else loopback.
	Interfaces []string
	// IPv4 or IPv6 restricts the node to that family. The default is both.
	IPv4, IPv6 bool
	// Port is the UDP port, the same for the whole ring. The default is 30041.
	Port int
}

// RunNative takes part in the ring of the local subnets until ctx ends or
// something fails, and returns the cause. Nothing is authenticated or encrypted.
func RunNative(ctx context.Context, where Native, cfg Config) error {
	cfg, err := cfg.complete()
	if err != nil {
		return err
	}
	if err := where.check(); err != nil {
		return err
	}
	s := &sockets{
		log: cfg.Logger, links: links{where: where}, udpPort: uint16(cmp.Or(where.Port, 30041)),
		inputs: make(chan pump.Call), conns: map[stream]*conn{},
	}
	defer s.wg.Wait()
	var stop context.CancelFunc
	s.ctx, stop = context.WithCancel(ctx)
	defer stop()

	tcpPort, err := s.listenTCP()
	if err != nil {
		return err
	}
	if err := s.listenUDP(); err != nil {
		return err
	}
	s.node = newSubnet(cfg, newRand(), s, tcpPort)
	return s.run()
}

func (n Native) check() error {
	if n.IPv4 && n.IPv6 {
		return fmt.Errorf("%w: IPv4 and IPv6 exclude each other", ErrConfig)
	}
	if n.Port < 0 || n.Port > math.MaxUint16 {
		return fmt.Errorf("%w: port %d is not between 1 and 65535", ErrConfig, n.Port)
	}
	for _, name := range n.Interfaces {
		if _, err := net.InterfaceByName(name); err != nil {
			return fmt.Errorf("%w: no interface is named %q", ErrConfig, name)
		}
	}
	return nil
}

// sockets is the native carrier. One goroutine runs the node and owns the fields
// below inputs; the others reach them through post.
type sockets struct {
	ctx     context.Context
	wg      sync.WaitGroup
	log     *slog.Logger
	udpPort uint16
	inputs  chan pump.Call

	node       *subnet
	links      links
	udp4, udp6 *net.UDPConn // for sending; nil without that family
	mute       bool         // the last broadcast went nowhere
	conns      map[stream]*conn
	last       stream
}

func (s *sockets) run() error {
	start, timer := time.Now(), time.NewTimer(0)
	defer timer.Stop()
	for s.node.err == nil {
		select {
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		case input := <-s.inputs:
			input(time.Since(start))
		case <-timer.C:
		}
		timer.Reset(s.node.tick(time.Since(start)) - time.Since(start))
	}
	return s.node.err
}

// post runs input on the node's goroutine, and reports false if that has ended.
func (s *sockets) post(input pump.Call) bool {
	select {
	case s.inputs <- input:
		return true
	case <-s.ctx.Done():
		return false
	}
}

// whenDone runs f as the node stops, and before RunNative returns.
func (s *sockets) whenDone(f func() error) {
	s.wg.Go(func() {
		<-s.ctx.Done()
		_ = f() // nothing can be done about a failure to close
	})
}

func (s *sockets) listenUDP() error {
	var err4, err6 error
	if !s.links.where.IPv6 {
		s.udp4, err4 = s.listenFamily("udp4", net.IPv4allsys)
	}
	if !s.links.where.IPv4 {
		s.udp6, err6 = s.listenFamily("udp6", net.IPv6linklocalallnodes)
	}
	if s.udp4 == nil && s.udp6 == nil {
		return fmt.Errorf("jitterbug: %w", errors.Join(err4, err6))
	}
	if err := errors.Join(err4, err6); err != nil {
		s.log.Warn("using one address family only", "error", err)
	}
	return nil
}

// listenFamily opens the ring's port, and returns a second socket to send from:
// a unicast to a port that several nodes of one host share reaches only one.
func (s *sockets) listenFamily(family string, group net.IP) (*net.UDPConn, error) {
	// Given a multicast address, Go binds the wildcard and lets others share the port.
	shared, err := net.ListenUDP(family, &net.UDPAddr{IP: group, Port: int(s.udpPort)})
	if err != nil {
		return nil, err
	}
	s.whenDone(shared.Close)
	own, err := net.ListenUDP(family, nil)
	if err != nil {
		return nil, err
	}
	s.whenDone(own.Close)
	s.wg.Go(func() { s.readUDP(shared) })
	s.wg.Go(func() { s.readUDP(own) })
	return own, nil
}

func (s *sockets) readUDP(c *net.UDPConn) {
	buf := make([]byte, 64) // more than TR1 or TR2
	for {
		n, from, err := c.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		var m message
		if err == nil {
			m, err = decode(buf[:n])
		}
		if err != nil {
			s.log.Debug("dropped a datagram", "from", from, "error", err)
			continue
		}
		s.post(func(time.Duration) {
			if s.links.near(from.Addr()) {
				s.node.hear(from, m)
			}
		})
	}
}

func (s *sockets) broadcast(m message) {
	sent, err := false, errors.New("no interface is up with an address")
	for _, to := range s.links.broadcasts() {
		if err = s.writeUDP(netip.AddrPortFrom(to, s.udpPort), m); err == nil {
			sent = true
		}
	}
	if !sent && !s.mute {
		s.log.Warn("cannot broadcast", "error", err)
	}
	s.mute = !sent
}

// reply answers at the source port, where our own nodes listen, and at the
// ring's port, where the protocol has others listen. A failure is loss.
func (s *sockets) reply(to netip.AddrPort, m message) {
	_ = s.writeUDP(to, m)
	if to.Port() != s.udpPort {
		_ = s.writeUDP(netip.AddrPortFrom(to.Addr(), s.udpPort), m)
	}
}

func (s *sockets) writeUDP(to netip.AddrPort, m message) error {
	c := s.udp4
	if to.Addr().Is6() {
		c = s.udp6
	}
	if c == nil {
		return errors.ErrUnsupported
	}
	// A datagram to a neighbour that does not resolve can block, and must not stop the ring.
	if err := c.SetWriteDeadline(time.Now().Add(trInterval)); err != nil {
		return err
	}
	_, err := c.WriteToUDPAddrPort(m.encode(), to)
	return err
}
