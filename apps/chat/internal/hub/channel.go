package hub

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/share"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A channel is an open room: its group, its protocol state, and the users in it.
type channel struct {
	hub       *Hub
	name      string
	scope     string // what signatures are bound to
	group     *clique.Group
	self      clique.MemberID
	outbox    *outbox
	transfers *transfers

	// Guarded by hub.mu.
	room       *room.Room
	file       *store.History // nil if nothing is stored
	retryAt    time.Time      // after a failure to store
	people     people
	listed     map[record.Person]bool // those whose arrival has been announced
	seats      []*seat
	transcript transcript
	receipts   receipts
	inputs     []record.Input // the latest; see [Message.ID]
	pending    []*delivery
	looking    bool
	surveying  bool
	lonely     time.Time       // since when there has been nobody else; zero in company
	consoled   int             // how many of lonelyNotices have been shown since
	blamed     clique.MemberID // the last member reported for a bad message
	timer      *time.Timer
	closed     bool
}

// open joins a group and loads its history. It needs no lock.
func (h *Hub) open(ctx context.Context, name, scope string) (c *channel, problems []string, err error) {
	c = &channel{
		hub: h, name: name, scope: scope, looking: true,
		people: newPeople(2 * h.cfg.Limits.Lines), listed: make(map[record.Person]bool), transcript: newTranscript(),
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
	c.room = room.New(c.scope, c.self, past, h.cfg.Limits.Lines)
	c.outbox = newOutbox(c.group)
	c.transfers = newTransfers(c.group, h.shelf.In(scope), h.cfg.Limits)
	c.recall(past)
	return c, problems, nil
}

func (c *channel) start() {
	h := c.hub
	h.channels[c.name] = c
	for _, e := range c.transcript.entries {
		e.ID = h.nextID()
	}
	c.timer = time.AfterFunc(0, func() { c.step(c.room.Tick) })
	h.running.Go(c.receive)
	h.running.Go(c.outbox.run)
	h.running.Go(c.transfers.sendControl)
	h.running.Go(c.transfers.sendBlocks)
}

func (c *channel) close() {
	if !c.closed {
		c.closed = true
		delete(c.hub.channels, c.name)
		c.timer.Stop()
		c.transfers.stop()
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
	c.step(func(time.Time) {
		c.looking = false
		// Private rooms cannot be found, and an open namesake is not what was meant.
		if c.surveying = c.hub.cfg.Similar != nil && c.hub.cfg.Secret == nil && len(c.room.Peers()) == 0; c.surveying {
			c.hub.running.Go(c.survey)
		}
	})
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
			c.transfers.step(func(now time.Time) { c.transfers.exchange.View(now, ev) })
		case *clique.Message:
			if ev.Stream != share.Stream {
				c.step(func(now time.Time) { c.message(now, ev) })
				continue
			}
			if c.transfers.step(func(now time.Time) { err = c.transfers.exchange.Message(now, ev) }); err != nil {
				c.step(func(time.Time) { c.blame(ev.From, err) })
			}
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
		if err := c.room.Message(now, m); err != nil {
			c.blame(m.From, err)
		}
	}
}

func (c *channel) blame(m clique.Member, err error) {
	if c.blamed != m.ID {
		c.blamed = m.ID
		c.hub.tellHost(c.name, fmt.Sprintf("Ignored a %v from %s.", err, text.Nick(m.Name)))
	}
}

// unsigned shows what a program such as clique pipe sent. It is neither stored nor relayed.
func (c *channel) unsigned(m *clique.Message) {
	body := string(m.Data[:min(len(m.Data), text.MaxText)])
	if len(m.Data) > text.MaxText {
		body += "…"
	}
	for _, part := range text.Split(text.Clean(strings.TrimSuffix(body, "\r")), text.MaxLine) {
		e := c.hub.newEntry(c.name, Say, part)
		e.Who = Name{text.Nick(m.From.Name), Unsigned}
		c.transcript.add(e, c.hub.cfg.Limits.Lines)
		c.publish(e)
	}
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
			c.moved(nil, ev)
		case room.Renamed:
			c.renamed(nil, ev)
		case room.Gap:
			c.announce(fmt.Sprintf("There is a gap: nobody in reach has at least %s of this room's past.", text.Count(int(min(ev, 1<<30)), "line")))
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
