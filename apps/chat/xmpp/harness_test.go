package xmpp

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mellium.im/xmpp/jid"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

const (
	domain = "mesh.localhost"
	lobby  = chattest.Room + "@" + domain
)

func TestMain(m *testing.M) { nstest.Main(m) }

// A site is a gateway and a mock of its server, in virtual time.
type site struct {
	t    *testing.T
	dir  string
	opt  Options
	log  logBuffer
	stop func()

	mu      sync.Mutex
	conn    net.Conn
	down    bool
	stalled chan struct{} // while it is open, the server reads nothing
	inbox   map[string][]heard
}

// inMesh runs a test in virtual time.
func inMesh(t *testing.T, test func(t *testing.T, mesh *cliquetest.Network)) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { time.Sleep(closeWait) })
		test(t, cliquetest.NewNetwork())
	})
}

// pass lets time go by, and everything come to rest.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func newSite(t *testing.T, mesh *cliquetest.Network, host, password string) *site {
	s := &site{t: t, dir: t.TempDir(), inbox: make(map[string][]heard)}
	s.opt.Config = clique.Config{Name: host, Network: mesh.Host(host), Password: password, Logger: s.log.logger()}
	s.start()
	t.Cleanup(func() { s.stop() })
	return s
}

func (s *site) start() {
	files, err := store.Open(s.dir)
	chattest.Check(s.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() {
		ended <- newGateway(s.opt, server{"mock:5347", jid.MustParse(domain), "secret", s.dial}, files).run(ctx)
	}()
	s.stop = sync.OnceFunc(func() {
		cancel()
		chattest.Check(s.t, <-ended)
	})
	pass(0)
}

func (s *site) dial(context.Context) (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.down {
		return nil, errors.New("connection refused")
	}
	ours, theirs := net.Pipe()
	s.conn = ours
	go s.serve(ours)
	return theirs, nil
}

// setDown cuts the link and refuses new ones, or takes them again.
func (s *site) setDown(down bool) {
	s.mu.Lock()
	if s.down = down; down {
		s.conn.Close()
	}
	s.mu.Unlock()
	pass(2 * lastRetry)
}

// stall stops the server's reading until the result is called.
func (s *site) stall() (resume func()) {
	stalled := make(chan struct{})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stalled = stalled
	return func() { close(stalled) }
}

func (s *site) serve(conn net.Conn) {
	defer conn.Close()
	for d := xml.NewDecoder(conn); ; {
		token, err := d.Token()
		if err != nil {
			return
		}
		start, ok := token.(xml.StartElement)
		if !ok {
			continue
		}
		if start.Name.Local == "stream" {
			fmt.Fprint(conn, `<stream:stream xmlns='jabber:component:accept' xmlns:stream='http://etherx.jabber.org/streams' id='1'>`)
			continue
		}
		var h heard
		begin := d.InputOffset()
		if d.DecodeElement(&h, &start) != nil {
			return
		}
		h.size = int(d.InputOffset() - begin)
		s.mu.Lock()
		s.inbox[h.To] = append(s.inbox[h.To], h)
		stalled := s.stalled
		s.mu.Unlock()
		if stalled != nil {
			<-stalled
		}
		if start.Name.Local == "handshake" {
			fmt.Fprint(conn, `<handshake/>`)
		} else if h.To == domain {
			go fmt.Fprintf(conn, `<iq from=%q to=%q id=%q type=%q/>`, h.From, h.To, h.ID, h.Type)
		}
	}
}

// A heard is a stanza for a client, decoded without the gateway's own types.
type heard struct {
	XMLName xml.Name
	From    string  `xml:"from,attr"`
	To      string  `xml:"to,attr"`
	ID      string  `xml:"id,attr"`
	Type    string  `xml:"type,attr"`
	Body    string  `xml:"body"`
	Subject *string `xml:"subject"`
	Show    string  `xml:"show"`
	Inner   string  `xml:",innerxml"`
	Delay   struct {
		From  string `xml:"from,attr"`
		Stamp string `xml:"stamp,attr"`
	} `xml:"urn:xmpp:delay delay"`
	StanzaID struct {
		ID string `xml:"id,attr"`
	} `xml:"urn:xmpp:sid:0 stanza-id"`
	User struct {
		Item struct {
			Nick string `xml:"nick,attr"`
		} `xml:"item"`
		Statuses []struct {
			Code string `xml:"code,attr"`
		} `xml:"status"`
	} `xml:"http://jabber.org/protocol/muc#user x"`
	Error struct {
		Children []struct{ XMLName xml.Name } `xml:",any"`
	} `xml:"error"`
	size int // without the start tag
}

// String is the gist of a stanza: "ann: hello", "+ann 110", "-ann", "error forbidden".
func (h heard) String() string {
	_, nick, _ := strings.Cut(h.From, "/")
	var words []string
	switch {
	case h.Type == "error":
		words = []string{"error", h.Error.Children[0].XMLName.Local}
	case h.XMLName.Local == "iq":
		words = []string{h.Type}
	case h.Type == "unavailable":
		words = []string{"-" + nick, h.User.Item.Nick}
	case h.XMLName.Local == "presence":
		words = []string{"+" + nick, h.Show}
	case h.Subject != nil:
		return strings.TrimSpace("subject " + *h.Subject)
	case h.Type == "chat":
		words = []string{nick, "whispers:", h.Body}
	default:
		words = []string{nick + ":", h.Body}
	}
	for _, s := range h.User.Statuses {
		words = append(words, s.Code)
	}
	if h.Delay.Stamp != "" {
		words = append(words, "(delayed)")
	}
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w == "" }), " ")
}

// A client is a user of the mock server.
type client struct {
	*site
	jid string
}

func (s *site) client(name string) client {
	user, resource, _ := strings.Cut(name, "/")
	return client{s, user + "@localhost/phone" + resource}
}

// post passes on a stanza with the client's address, as a server does.
func (c client) post(format string, args ...any) {
	c.t.Helper()
	kind, rest, _ := strings.Cut(fmt.Sprintf(format, args...), " ")
	c.mu.Lock()
	conn := c.conn
	c.mu.Unlock()
	_, err := fmt.Fprintf(conn, "%s from=%q %s", kind, c.jid, rest)
	chattest.Check(c.t, err)
}

func (c client) send(format string, args ...any) {
	c.t.Helper()
	c.post(format, args...)
	pass(100 * time.Millisecond)
}

// enter asks to enter. It waits as long as a room can take to open.
func (c client) enter(occupant, options string) {
	c.t.Helper()
	c.post(`<presence to="%s"><x xmlns='%s'>%s</x></presence>`, occupant, nsMUC, options)
	pass(3 * time.Second)
}

// seated is a client that has entered the lobby, and has read its welcome.
func (s *site) seated(name string) client {
	s.t.Helper()
	c := s.client(name)
	c.enter(lobby+"/"+bare(name), "")
	if got := c.take(); len(got) == 0 || got[len(got)-1].Subject == nil {
		s.t.Fatalf("%s entered, and got %q", name, got)
	}
	return c
}

func (c client) say(id, body string) {
	c.t.Helper()
	var escaped strings.Builder
	chattest.Check(c.t, xml.EscapeText(&escaped, []byte(body)))
	c.send(`<message to=%q id=%q type='groupchat'><body>%s</body></message>`, lobby, id, &escaped)
}

// take returns what the client has got since the last call.
func (c client) take() []heard {
	pass(100 * time.Millisecond)
	c.mu.Lock()
	defer c.mu.Unlock()
	defer delete(c.inbox, c.jid)
	return c.inbox[c.jid]
}

// want is take, for exactly these stanzas.
func (c client) want(gists ...string) []heard {
	c.t.Helper()
	got := c.take()
	if !slices.EqualFunc(got, gists, func(h heard, gist string) bool { return h.String() == gist }) {
		c.t.Fatalf("%s got\n%.200q, want\n%.200q", c.jid, got, gists)
	}
	return got
}

// spoken lists what others have said in a chat, as "nick: text".
func spoken(u *hub.User) (lines []string) {
	for _, e := range u.Read(0).Entries {
		if e.Spoken() && !e.Mine {
			lines = append(lines, fmt.Sprintf("%s %s: %s", e.Kind, e.Who.Nick, e.Text))
		}
	}
	return lines
}

func wantEqual(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got\n%.200q, want\n%.200q", got, want)
	}
}

// others lists whom a chat sees in its first room.
func others(u *hub.User) []hub.Name { return u.Read(0).Rooms[0].Others }

// startChat is chattest.Start for any room and password.
func startChat(t *testing.T, mesh *cliquetest.Network, nick, room, password string) *hub.User {
	h := hub.New(hub.Config{Nick: nick, Password: password, Join: func(ctx context.Context, room string, _ io.Writer) (*clique.Group, error) {
		return clique.Join(ctx, room, clique.Config{Name: nick, Network: mesh.Host(nick), Password: password})
	}})
	t.Cleanup(h.Close)
	_, err := h.Host().Join(t.Context(), room)
	chattest.Check(t, err)
	return h.Host()
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logBuffer) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
