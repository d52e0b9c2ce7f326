// Package hub is the running chat that every face shows: it joins the groups,
// drives package room, stores history, and serves any number of local users.
//
// A face calls [User.Input] with what was typed and [User.Read] for what to
// show. One mutex guards everything, and is never held across a wait on the network.
package hub

import (
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxRooms       = 16
	visitorBacklog = 2000 // lines that a visitor sees on entering a room
)

// Config sets up a hub.
type Config struct {
	// Join enters a room. What is written to log is shown to the host.
	Join func(ctx context.Context, room string, log io.Writer) (*clique.Group, error)
	// Password is the one that Join uses. It keeps apart the histories and
	// signatures of rooms that have one name, so all who chat there must set it.
	Password string
	// Store may be nil: then nothing is read or written, and the key lasts for this run.
	Store *store.Store
	// Nick is the host's nickname. If empty it is the remembered one, or else DefaultNick.
	Nick, DefaultNick string
}

// A Hub is the chat of one process.
type Hub struct {
	cfg      Config
	host     *User
	entering sync.Mutex // serializes opening rooms, which is too slow for mu
	running  sync.WaitGroup
	log      logQueue
	done     chan struct{} // closed by Close

	mu       sync.Mutex
	channels map[string]*channel
	lastID   uint64
	links    []string
	early    []string // problems from before the host had a room to show them in
	closed   bool
}

// New makes a hub whose host is in no room yet. Trouble with the store does
// not stop a chat: the host is told on entering a room.
func New(cfg Config) *Hub {
	h := &Hub{cfg: cfg, channels: make(map[string]*channel), log: make(logQueue, 64), done: make(chan struct{})}
	var key ed25519.PrivateKey
	nick := cfg.Nick
	if cfg.Store != nil {
		var err error
		if key, err = cfg.Store.Key(); err != nil {
			h.Report(fmt.Sprintf("Using a temporary identity: %v.", err))
		}
		if nick == "" {
			if nick, err = cfg.Store.Nick(); err != nil {
				h.Report(fmt.Sprintf("Cannot read your nickname: %v.", err))
			}
		}
	}
	if key == nil {
		seed := make([]byte, ed25519.SeedSize)
		_, _ = rand.Read(seed) // never fails
		key = ed25519.NewKeyFromSeed(seed)
	}
	if nick == "" {
		nick = cfg.DefaultNick
	}
	h.host = h.newUser(key, text.Nick(nick), record.Keep)
	h.running.Go(h.showLog)
	return h
}

// A logQueue takes the groups' log lines. It drops them when full, since a group must never wait for the hub.
type logQueue chan string

func (q logQueue) Write(line []byte) (int, error) {
	select {
	case q <- strings.TrimPrefix(strings.TrimSpace(string(line)), "clique: "):
	default:
	}
	return len(line), nil
}

func (h *Hub) showLog() {
	for {
		select {
		case line := <-h.log:
			h.Report(line)
		case <-h.done:
			return
		}
	}
}

// Host is the user who started the program.
func (h *Hub) Host() *User { return h.host }

// Visitor makes a user who is in no room yet. Its key derives from the host's
// and from secret, so the same browser is the same person on its next visit.
func (h *Hub) Visitor(secret, nick string) (*User, error) {
	if err := text.CheckNick(nick); err != nil {
		return nil, err
	}
	mac := hmac.New(sha256.New, h.host.key.Seed())
	mac.Write([]byte("clique chat 1 visitor " + secret))
	return h.newUser(ed25519.NewKeyFromSeed(mac.Sum(nil)), nick, visitorBacklog), nil
}

// SetLinks tells the host where the web page is, now and on /link.
func (h *Hub) SetLinks(links []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.links = links
	if len(h.host.seats) > 0 {
		_ = h.host.seats[0].link()
	}
}

// Report shows the host a problem that belongs to no room.
func (h *Hub) Report(problem string) {
	const most = 16
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.host != nil && len(h.host.seats) > 0 {
		h.host.seats[0].tell(Problem, problem)
	} else if len(h.early) < most {
		h.early = append(h.early, problem)
	}
}

// Close sends what has been said, and leaves every room.
func (h *Hub) Close() {
	h.entering.Lock()
	h.mu.Lock()
	if !h.closed {
		h.closed = true
		close(h.done)
	}
	for _, c := range h.channels {
		c.close()
	}
	h.mu.Unlock()
	h.entering.Unlock()
	h.running.Wait()
}

func (h *Hub) newEntry(room string, kind Kind, body string) *Entry {
	h.lastID++
	return &Entry{ID: h.lastID, Room: room, Kind: kind, Time: time.Now(), Text: text.Clean(body)}
}
