// Package chat is the application behind "clique chat": a multi-user chat with
// signed lines and shared history, built on the public API of package clique.
//
// Its parts are internal. From the bottom up: text, record, room and share are pure;
// store and shelf keep files; hub runs the rooms; plain, tui and web are its faces.
package chat

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"strings"

	"golang.org/x/term"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
	"github.com/clique-mesh/clique/apps/chat/internal/plain"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/apps/chat/internal/web"
)

// Options set up a chat. Rooms, Join, In, Out and Err are required.
type Options struct {
	// Rooms are entered at the start. Input goes to the first.
	Rooms []string
	// Join enters a room, and is called for one at a time.
	// Its logger should write to log, which the chat shows where it does no harm.
	Join func(ctx context.Context, room string, log io.Writer) (*clique.Group, error)
	// Similar, if set, looks for rooms nearby that may have been meant by room.
	// It is called when nobody else turns out to be there.
	Similar func(ctx context.Context, room string) []clique.Room
	// Password is the one that Join uses, if any. It keeps apart the histories and
	// signatures of rooms that have one name, so all who chat there must set it.
	Password string
	// Secret, if set, stands in for Password. It returns what [Secret] does for a room, or why it cannot.
	Secret func(room string) ([]byte, error)
	// Nick is the nickname. The default is the one last chosen with /nick, or else the login name.
	Nick string

	// NoHistory reads and writes no file, but for /send and /save. The identity then lasts for one run.
	NoHistory bool
	// Web is where to serve the page, as PORT or HOST:PORT. Without a host it is loopback.
	Web string
	// WebCert and WebKey name the PEM files with which the page is served over HTTPS.
	WebCert, WebKey string
	// Plain asks for lines in and out even on a terminal.
	Plain bool
	// Stay keeps a plain chat going after the end of In, as Web does.
	Stay bool

	In       io.Reader
	Out, Err io.Writer
}

// Secret derives what the chat needs of a private room's password. That takes 19 MiB
// of memory, so a small machine may be given the result through Options.Secret.
func Secret(room, password string) []byte { return record.Secret(room, password) }

// Run chats until ctx ends, the user quits or the input ends, and then leaves every room.
func Run(ctx context.Context, opt Options) error {
	if len(opt.Rooms) == 0 {
		return errors.New("chat: no room to enter")
	}
	var server *web.Server
	if opt.Web != "" {
		var err error
		if server, err = web.Listen(opt.Web); err != nil {
			return err
		}
		defer server.Close()
		if opt.WebCert != "" || opt.WebKey != "" {
			if err := server.UseTLS(opt.WebCert, opt.WebKey); err != nil {
				return err
			}
		}
	}

	h := newHub(opt)
	defer h.Close()
	var rooms []string
	for _, name := range opt.Rooms {
		name, err := h.Host().Join(ctx, name)
		if err != nil {
			return err
		}
		rooms = append(rooms, name)
	}
	if server != nil {
		if server.Local() {
			h.Host().Tell(rooms[0], hub.Notice, "Only this machine can open the page. For phones, use --web 0.0.0.0:PORT.")
		}
		if _, err := server.Start(h, rooms); err != nil {
			return err
		}
	}

	return show(ctx, h, rooms[0], opt)
}

// show runs the face that suits In and Out.
func show(ctx context.Context, h *hub.Hub, room string, opt Options) error {
	if shown, err := fullScreen(ctx, h, room, opt); shown {
		return err
	}
	cfg := plain.Config{In: opt.In, Out: opt.Out, Err: opt.Err, Room: room, Stay: opt.Stay || opt.Web != ""}
	if screen, _ := opt.Out.(*os.File); isTerminal(screen) {
		cfg.Backlog, cfg.Bell = 20, true // a person reads this, or listens to it
	}
	return plain.Run(ctx, h, cfg)
}

func newHub(opt Options) *hub.Hub {
	cfg := hub.Config{Join: opt.Join, Similar: opt.Similar, Password: opt.Password, Secret: opt.Secret, Nick: opt.Nick, DefaultNick: loginName()}
	if opt.NoHistory {
		cfg.Limits = limits.Here("")
		return hub.New(cfg)
	}
	dir, err := store.DefaultDir()
	if err == nil {
		cfg.Store, err = store.Open(dir)
	}
	cfg.Limits = limits.Here(dir)
	h := hub.New(cfg)
	if err != nil {
		h.Report(fmt.Sprintf("Nothing will be stored, and your identity is temporary: %v.", err))
	}
	return h
}

func loginName() string {
	u, err := user.Current()
	if err != nil {
		return ""
	}
	return u.Username[strings.LastIndexByte(u.Username, '\\')+1:] // Windows puts the domain first
}

func isTerminal(f *os.File) bool { return f != nil && term.IsTerminal(int(f.Fd())) }
