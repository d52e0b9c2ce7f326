// Package hub is the running chat that every face shows: it joins the groups,
// drives packages room and share, stores history, and serves any number of local users.
//
// A face calls [User.Input] with what was typed and [User.Read] for what to
// show. One mutex guards all but the transfers of files, and is never held
// across a wait on the network.
package hub

import (
	"cmp"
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
	"github.com/clique-mesh/clique/apps/chat/internal/limits"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/shelf"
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
	// Secret, if set, stands in for Password. It returns a room's record.Secret.
	Secret func(room string) ([]byte, error)
	// Store may be nil: then nothing is read or written, and the key lasts for this run.
	Store *store.Store
	// Nick is the host's nickname. If empty it is the remembered one, or else DefaultNick.
	Nick, DefaultNick string
	// Similar, if set, looks for rooms nearby that somebody who is alone in room may have meant.
	Similar func(ctx context.Context, room string) []clique.Room
	// Limits are limits.Default if they are zero.
	Limits limits.Limits
}

// A Hub is the chat of one process.
type Hub struct {
	cfg      Config
	host     *User
	entering sync.Mutex // serializes opening rooms, which is too slow for mu
	running  sync.WaitGroup
	log      logQueue
	done     chan struct{} // closed by Close

	shelf       *shelf.Shelf
	invitations *store.Table[Invitation]
	ignorings   *store.Table[ignoring]
	saves       *store.Table[save]

	mu        sync.Mutex
	channels  map[string]*channel
	lastID    uint64
	bases     []string  // of the page's links
	pageRooms []Invited // what the link opens that /link shows
	early     []string  // problems from before the host had a room to show them in
	closed    bool
}

// New makes a hub whose host is in no room yet. Trouble with the store does
// not stop a chat: the host is told on entering a room.
func New(cfg Config) *Hub {
	if password := cfg.Password; password != "" && cfg.Secret == nil {
		cfg.Secret = func(room string) ([]byte, error) { return record.Secret(room, password), nil }
	}
	cfg.Limits = cmp.Or(cfg.Limits, limits.Default)
	files := shelf.InMemory(cfg.Limits.MemoryQuota)
	if cfg.Store != nil {
		cfg.Store = cfg.Store.Within(cfg.Limits)
		if cfg.Limits.DiskQuota > 0 {
			files = shelf.OnDisk(cfg.Store.FilesDir(), cfg.Limits.DiskQuota)
		}
	}
	h := &Hub{
		cfg: cfg, channels: make(map[string]*channel), log: make(logQueue, 64), done: make(chan struct{}), shelf: files,
		invitations: store.NewTable[Invitation](cfg.Store, "links"),
		ignorings:   store.NewTable[ignoring](cfg.Store, "ignored"),
		saves:       store.NewTable[save](cfg.Store, "saves"),
	}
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
	h.host = h.newUser(key, nick, cfg.Limits.Lines)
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

// Store is where a face may keep a table of its own. It is nil if nothing is stored.
func (h *Hub) Store() *store.Store { return h.cfg.Store }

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

// Closed reports whether Close has been called.
func (h *Hub) Closed() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.closed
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

func (h *Hub) nextID() uint64 {
	h.lastID++
	return h.lastID
}

func (h *Hub) newEntry(room string, kind Kind, body string) *Entry {
	return &Entry{ID: h.nextID(), Room: room, Kind: kind, Time: time.Now(), Text: text.Clean(body)}
}
