package xmpp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"mellium.im/xmpp/component"
	"mellium.im/xmpp/jid"
	"mellium.im/xmpp/stream"
)

const (
	connectWait = 15 * time.Second
	firstRetry  = 100 * time.Millisecond
	lastRetry   = 2 * time.Second // clients that are back before the gateway are refused, so it stays short
)

// A server is the XMPP server whose component we are.
type server struct {
	addr   string
	domain jid.JID
	secret string
	dial   func(context.Context) (net.Conn, error)
}

// connect makes one attempt. Its error says what the operator should look at.
func (s server) connect(ctx context.Context) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, connectWait)
	defer cancel()
	conn, err := s.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the XMPP server at %s: %w", s.addr, err)
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	sock := newSocket(conn)
	session, err := component.NewSession(context.WithoutCancel(ctx), s.domain, []byte(s.secret), sock)
	if err == nil {
		return newLink(session, sock), nil
	}
	conn.Close()
	switch {
	case ctx.Err() != nil:
		return nil, fmt.Errorf("the XMPP server at %s does not answer: %w", s.addr, ctx.Err())
	case errors.Is(err, stream.NotAuthorized):
		return nil, fmt.Errorf("the XMPP server at %s refuses the secret for %s", s.addr, s.domain)
	case errors.Is(err, stream.HostUnknown):
		return nil, fmt.Errorf("the XMPP server at %s has no component named %s; check the domain, and that the port is the one for components", s.addr, s.domain)
	case errors.Is(err, stream.Conflict):
		return nil, fmt.Errorf("the XMPP server at %s already has a component connected as %s", s.addr, s.domain)
	}
	return nil, fmt.Errorf("%s does not take XMPP components: %w", s.addr, err)
}

// reconnect tries until it has a link, or returns nil when ctx ends. It reports each new cause of failure.
func (s server) reconnect(ctx context.Context, log *slog.Logger) *link {
	reported := ""
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		l, err := s.connect(ctx)
		if err == nil || ctx.Err() != nil {
			return l
		}
		if err.Error() != reported {
			reported = err.Error()
			log.Warn(reported + "; still trying")
		}
	}
}
