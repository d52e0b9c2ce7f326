package jitterbug

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"
)

const (
	maxConns    = 64              // accepted while fewer than this are open
	connTimeout = 5 * time.Second // for a whole connection, TP5's data included
	maxMessages = 3               // each way on one connection: TP1, TP4 and TP5
)

// A conn is one TCP connection, which carries one token_pass.
type conn struct {
	out   chan message
	abort context.CancelFunc
}

func (s *sockets) listenTCP() (port uint16, err error) {
	listener, err := net.ListenTCP("tcp", nil)
	if err != nil {
		return 0, fmt.Errorf("jitterbug: %w", err)
	}
	s.whenDone(listener.Close)
	s.wg.Go(func() {
		for s.ctx.Err() == nil {
			if c, err := listener.AcceptTCP(); err != nil {
				s.pause(err)
			} else if !s.post(func(time.Duration) { s.accept(c) }) {
				_ = c.Close()
			}
		}
	})
	return addrOf(listener.Addr()).Port(), nil
}

// pause waits out a failure to accept, such as a lack of file descriptors.
func (s *sockets) pause(err error) {
	select {
	case <-s.ctx.Done():
	case <-time.After(passTimeout):
		s.log.Warn("cannot accept a connection", "error", err)
	}
}

func addrOf(a net.Addr) netip.AddrPort {
	if tcp, ok := a.(*net.TCPAddr); ok {
		return tcp.AddrPort()
	}
	return netip.AddrPort{}
}

func (s *sockets) accept(c *net.TCPConn) {
	if len(s.conns) >= maxConns || !s.links.near(addrOf(c.RemoteAddr()).Addr().Unmap()) {
		_ = c.Close()
		return
	}
	s.start(func(context.Context) (*net.TCPConn, error) { return c, nil })
}

func (s *sockets) open(to netip.AddrPort) stream {
	routes := s.links.routes(to)
	if len(routes) == 0 {
		return 0
	}
	return s.start(func(ctx context.Context) (*net.TCPConn, error) { return dialAny(ctx, routes) })
}

func (s *sockets) send(id stream, m message) {
	if c := s.conns[id]; c != nil {
		c.out <- m // has room: the node writes at most one more message than it reads
	}
}

func (s *sockets) abort(id stream) {
	if c := s.conns[id]; c != nil {
		c.abort()
	}
}

// start gives a connection its goroutine. Messages may be sent before it is made.
func (s *sockets) start(connect func(context.Context) (*net.TCPConn, error)) stream {
	ctx, abort := context.WithTimeout(s.ctx, connTimeout)
	s.last++
	id, c := s.last, &conn{make(chan message, maxMessages+1), abort}
	s.conns[id] = c
	s.wg.Go(func() {
		defer abort()
		tcp, err := connect(ctx)
		if err == nil {
			s.wg.Go(func() { write(ctx, tcp, c.out) })
			err = s.read(id, tcp)
		}
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
			s.log.Debug("a connection failed", "error", err)
		}
		s.post(func(now time.Duration) {
			delete(s.conns, id)
			s.node.closed(now, id)
		})
	})
	return id
}

func (s *sockets) read(id stream, tcp *net.TCPConn) error {
	r := bufio.NewReader(tcp)
	for range maxMessages {
		m, err := readMessage(r)
		if err != nil {
			return err
		}
		s.post(func(now time.Duration) { s.node.converse(now, id, m) })
	}
	return nil
}

// write sends until TP5 or the end of ctx, and closes the connection.
//
// Only the end of the stream delimits TP5. Until all of it is written a close,
// even by a crash, resets the connection, so that nobody takes a part for the whole.
func write(ctx context.Context, tcp *net.TCPConn, out <-chan message) {
	defer func() { _ = tcp.Close() }()
	defer context.AfterFunc(ctx, func() { _ = tcp.Close() })()
	for err := tcp.SetLinger(0); err == nil; {
		select {
		case <-ctx.Done():
			return
		case m := <-out:
			if _, err = tcp.Write(m.encode()); err == nil && m.kind == tp5 {
				_ = tcp.SetLinger(-1) // a failure loses the token, which is restored
				return
			}
		}
	}
}

// dialAny tries all routes at once, and keeps the first connection.
func dialAny(ctx context.Context, routes []netip.AddrPort) (winner *net.TCPConn, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type result struct {
		conn *net.TCPConn
		err  error
	}
	results := make(chan result)
	for _, to := range routes {
		go func() {
			c, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, to)
			results <- result{c, err}
		}()
	}
	for range routes {
		switch r := <-results; {
		case winner == nil:
			if winner, err = r.conn, r.err; err == nil {
				cancel()
			}
		case r.err == nil:
			_ = r.conn.Close()
		}
	}
	return winner, err
}
