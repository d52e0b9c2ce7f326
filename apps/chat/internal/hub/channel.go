package hub

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A channel is an open room: its group, its protocol state, and the users in it.
type channel struct {
	hub    *Hub
	name   string
	scope  string // what signatures are bound to
	group  *clique.Group
	self   clique.MemberID
	outbox *outbox

	// Guarded by hub.mu.
	room       *room.Room
	file       *store.History // nil if nothing is stored
	retryAt    time.Time      // after a failure to store
	names      names
	seats      []*seat
	transcript []*Entry // the spoken entries
	pending    []*delivery
	looking    bool
	lonely     time.Time       // since when there has been nobody else; zero in company
	consoled   int             // how many of lonelyNotices have been shown since
	blamed     clique.MemberID // the last member reported for a bad message
	timer      *time.Timer
	closed     bool
}

// open joins a group and loads its history. It needs no lock.
func (h *Hub) open(ctx context.Context, name string) (c *channel, problems []string, err error) {
	c = &channel{hub: h, name: name, scope: record.Scope(name, h.cfg.Password), looking: true}
	if h.cfg.Password != "" {
		debug.FreeOSMemory() // a small router cannot spare the scope's working memory as well as the key's
	}
	if c.group, err = h.cfg.Join(ctx, name, h.log); err != nil {
		return nil, nil, err
	}
	var past record.History
	if h.cfg.Store != nil {
		var report string
		c.file = h.cfg.Store.History(name, c.scope)
		if past, report, err = c.file.Load(); report != "" {
			problems = append(problems, report)
		}
		if err != nil {
			c.file = nil
			problems = append(problems, fmt.Sprintf("This room's history will not be stored: %v.", err))
		}
	}
	c.self = c.group.Self().ID
	c.room = room.New(c.scope, c.self, past)
	c.names = names{tags: make(map[record.Key]string), taken: make(map[string]bool)}
	c.outbox = newOutbox(c.group)
	for _, l := range past.Lines {
		if e := c.entry(l); e != nil {
			c.transcript = append(c.transcript, e)
		}
	}
	return c, problems, nil
}

func (c *channel) start() {
	h := c.hub
	h.channels[c.name] = c
	for _, e := range c.transcript {
		h.lastID++
		e.ID = h.lastID
	}
	c.timer = time.AfterFunc(0, func() { c.step(c.room.Tick) })
	h.running.Go(c.receive)
	h.running.Go(c.outbox.run)
}

func (c *channel) close() {
	if !c.closed {
		c.closed = true
		delete(c.hub.channels, c.name)
		c.timer.Stop()
		c.outbox.close()
	}
}

// receive never sends, so it can never be what holds the group up.
func (c *channel) receive() {
	looking, found := context.WithCancel(context.Background())
	defer found()
	c.hub.running.Go(func() {
		select {
		case <-c.group.Discovered():
			found()
		case <-looking.Done():
		}
	})
	c.pump(looking)
	c.pump(looking) // now a poll, for the views that came along with the end of discovery
	c.step(func(time.Time) { c.looking = false })
	c.pump(context.Background())
}

func (c *channel) pump(ctx context.Context) {
	for {
		ev, err := c.group.Recv(ctx)
		if err != nil {
			return
		}
		switch ev := ev.(type) {
		case *clique.View:
			c.step(func(now time.Time) { c.room.View(now, ev) })
		case *clique.Message:
			c.step(func(now time.Time) { c.message(now, ev) })
		}
	}
}

func (c *channel) message(now time.Time, m *clique.Message) {
	switch {
	case m.Stream == 0:
		c.unsigned(m)
	case m.Stream != room.Stream:
	case m.From.ID == c.self:
		c.echoed(m.Data)
	default:
		if err := c.room.Message(now, m); err != nil && c.blamed != m.From.ID {
			c.blamed = m.From.ID
			c.hub.tellHost(c.name, fmt.Sprintf("Ignored a %v from %s.", err, text.Nick(m.From.Name)))
		}
	}
}

// unsigned shows what a program such as clique pipe sent. It is neither stored nor relayed.
func (c *channel) unsigned(m *clique.Message) {
	body := string(m.Data[:min(len(m.Data), text.MaxLine)])
	if len(m.Data) > text.MaxLine {
		body += "…"
	}
	e := c.hub.newEntry(c.name, Say, strings.TrimSuffix(body, "\r"))
	e.Who = Name{text.Nick(m.From.Name), Unsigned}
	c.publish(e)
}

// step runs f under the lock, and then carries out what the room wants done.
func (c *channel) step(f func(now time.Time)) {
	c.hub.mu.Lock()
	defer c.hub.mu.Unlock()
	f(time.Now())
	c.flush()
}

func (c *channel) flush() {
	packets, events := c.room.Take()
	for _, ev := range events {
		switch ev := ev.(type) {
		case room.Lines:
			c.show(ev)
		case room.Change:
			c.announce(nil, c.describe(ev))
		case room.Renamed:
			c.announce(nil, c.describeRename(ev))
		}
	}
	if c.closed {
		return
	}
	for _, p := range packets {
		// Whoever waits for a dropped packet gives up, and asks again at the next merge.
		if !c.outbox.post(p) {
			c.hub.tellHost(c.name, "The network is too slow: somebody may not catch up.")
			break
		}
	}
	next := c.watchLoneliness()
	if at := c.room.Deadline(); next.IsZero() || !at.IsZero() && at.Before(next) {
		next = at
	}
	if !next.IsZero() {
		c.timer.Reset(time.Until(next))
	}
	for _, s := range c.seats {
		s.wake()
	}
}

// entry is l without an ID, or nil if it is of a kind that we do not know.
func (c *channel) entry(l *record.Line) *Entry {
	e := &Entry{Room: c.name, Time: time.Unix(l.Time, 0), Text: text.Clean(l.Text), key: l.Key}
	switch l.Kind {
	case record.Say:
		e.Kind = Say
	case record.Action:
		e.Kind = Action
	case record.Topic:
		e.Kind = Topic
	default:
		return nil
	}
	e.Who = c.names.of(l.Key, l.Nick)
	return e
}

func (c *channel) show(said room.Lines) {
	lines, missed := make([]*record.Line, len(said)), 0
	for i, s := range said {
		lines[i] = s.Line
		if s.Missed {
			missed++
		}
	}
	c.save(lines)
	if missed > 0 {
		c.announce(nil, fmt.Sprintf("Catching up on %s that you missed.", text.Count(missed, "line")))
	}
	for _, s := range said {
		if e := c.entry(s.Line); e != nil {
			if e.Missed = s.Missed; !e.Missed {
				e.Time = time.Now() // better than the author's clock, which may be a day off
			}
			c.publish(e)
		}
	}
}

// save comes before showing, so that what has been seen survives kill -9.
func (c *channel) save(lines []*record.Line) {
	const pause = time.Minute
	if c.file == nil || time.Now().Before(c.retryAt) {
		return
	}
	report, err := c.file.Append(lines)
	if report != "" {
		c.hub.tellHost(c.name, report)
	}
	if err != nil {
		c.retryAt = time.Now().Add(pause)
		c.hub.tellHost(c.name, fmt.Sprintf("Lines will not be stored for the next minute: %v.", err))
	}
}

// publish shows a spoken entry to all, and to those who enter later.
func (c *channel) publish(e *Entry) {
	c.hub.lastID++
	e.ID = c.hub.lastID
	if len(c.transcript) >= record.Keep+record.Keep/4 {
		c.transcript = slices.Delete(c.transcript, 0, len(c.transcript)-record.Keep)
	}
	c.transcript = append(c.transcript, e)
	for _, s := range c.seats {
		s.push(item{Entry: e})
	}
}
