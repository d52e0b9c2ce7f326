// Package xmpp is the application behind "clique xmpp": the chat's face for XMPP
// clients. It is an external component (XEP-0114) of an XMPP server, and serves
// the chat's rooms as a multi-user chat service (XEP-0045).
//
// It stands apart from package chat so that a program can leave it out.
package xmpp

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"path/filepath"

	"mellium.im/xmpp/jid"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
)

// Options set up a gateway. Server, Domain and Secret are required.
type Options struct {
	// Server is the HOST:PORT at which the XMPP server listens for components.
	Server string
	// Domain is the component's name: the room bar is bar@Domain.
	Domain string
	// Secret is the one that the server holds for the component.
	Secret string

	// Config is for every room, and its Logger gets the gateway's own reports too.
	// If it has a Password, all rooms are private and users must give that password.
	// Otherwise each user's password, or lack of one, chooses the room.
	Config clique.Config
	// Join enters a room, and is called for one at a time. The default is [clique.Join].
	Join func(ctx context.Context, room string, cfg clique.Config) (*clique.Group, error)
}

// Run serves until ctx ends, and then leaves every room. It fails if its first
// connection to the server does. After that it reconnects for as long as it takes.
func Run(ctx context.Context, opt Options) error {
	domain, err := jid.New("", opt.Domain, "")
	if err != nil {
		return fmt.Errorf("%w: %q is not a domain", clique.ErrConfig, opt.Domain)
	}
	if _, _, err := net.SplitHostPort(opt.Server); err != nil {
		return fmt.Errorf("%w: the server's address must be HOST:PORT, not %q", clique.ErrConfig, opt.Server)
	}
	if opt.Config.Key != nil {
		return fmt.Errorf("%w: an XMPP client can give a password, but not a key", clique.ErrConfig)
	}
	if opt.Secret == "" {
		return fmt.Errorf("%w: the component has no secret", clique.ErrConfig)
	}
	if err := check(ctx, opt.Config); err != nil {
		return err
	}
	files, err := openStore()
	if err != nil {
		return fmt.Errorf("cannot keep the users' identities: %w", err)
	}
	dial := func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", opt.Server)
	}
	return newGateway(opt, server{opt.Server, domain, opt.Secret, dial}, files).run(ctx)
}

// check enters a room that nobody else can, so that a bad Config shows now and not when the first user comes.
func check(ctx context.Context, cfg clique.Config) error {
	cfg.Password, cfg.Key, cfg.Peers = "", make([]byte, 32), nil
	_, _ = rand.Read(cfg.Key) // never fails
	g, err := clique.Join(ctx, "xmpp", cfg)
	if err != nil {
		return err
	}
	return g.Close()
}

// openStore opens a directory beside the chat's, so that users of the gateway
// can neither read nor displace what its operator's own chat has stored.
func openStore() (*store.Store, error) {
	dir, err := store.DefaultDir()
	if err != nil {
		return nil, err
	}
	files, err := store.Open(filepath.Join(filepath.Dir(dir), "xmpp"))
	if err != nil {
		return nil, err
	}
	_, err = files.Key()
	return files, err
}
