package hub

import (
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxNotes    = 1024 // that wait for their lines
	quoteLength = 60   // characters
)

// A transcript is what has been said in a room. Its private entries are still sealed.
type transcript struct {
	entries []*Entry
	byID    map[record.ID]*Entry
	notes   map[record.ID]*record.Line // by the line that each is about
}

func newTranscript() transcript {
	return transcript{byID: make(map[record.ID]*Entry), notes: make(map[record.ID]*record.Line)}
}

func (t *transcript) add(e *Entry, keep int) {
	if n := len(t.entries); n >= keep+keep/4 {
		for _, old := range t.entries[:n-keep] {
			delete(t.byID, old.id)
		}
		t.entries = slices.Delete(t.entries, 0, n-keep)
	}
	t.entries = append(t.entries, e)
	if e.Ref != "" {
		t.byID[e.id] = e
	}
}

// parseRef returns the zero ID for what is not an [Entry.Ref].
func parseRef(ref string) record.ID {
	b, _ := hex.DecodeString(ref)
	return record.NewReader(b).ID()
}

// interpret returns the entry for l, without an ID, or nil if l is not to be shown. Each line passes once.
func (c *channel) interpret(l *record.Line) *Entry {
	id := l.ID()
	e := &Entry{Room: c.name, Time: time.Unix(l.Time, 0), Ref: hex.EncodeToString(id.Append(nil)), id: id, key: l.Key}
	switch l.Kind {
	case record.Say:
		e.Kind = Say
	case record.Action:
		e.Kind = Action
	case record.Topic:
		e.Kind = Topic
	case record.Private:
		e.Kind, e.sealed = Private, l
	case record.Receipt:
		c.confirmed(l)
		return nil
	case record.ReplyNote, record.FileNote:
		if len(c.transcript.notes) == maxNotes {
			clear(c.transcript.notes)
		}
		c.transcript.notes[record.ID{Feed: id.Feed, Seq: id.Seq + 1}] = l
		return nil
	default:
		return nil
	}
	e.Who = c.people.name(record.Person{Key: l.Key, Nick: l.Nick})
	if e.Kind != Private {
		e.Text = text.Clean(c.annotate(e, l.Text))
	}
	return e
}

// annotate applies the entry's note, if it has one, and returns the text to show.
func (c *channel) annotate(e *Entry, body string) string {
	l := c.transcript.notes[e.id]
	if l == nil {
		return body
	}
	delete(c.transcript.notes, e.id)
	note, err := l.Note()
	switch {
	case err != nil:
	case l.Kind == record.FileNote && e.Kind == Action:
		e.File = newFile(note.File, note.Name)
		c.transfers.announce(note.File)
		return "shares " + e.File.String()
	case l.Kind == record.ReplyNote && e.Kind == Say && note.Quoted < len(body):
		// Only words that we have under their author's signature are shown as a quote.
		if to := c.transcript.byID[note.ReplyTo]; to != nil && to.Kind != Private {
			e.Quote = quote(to, to.Text)
			return body[note.Quoted:]
		}
	}
	return body
}

func quote(e *Entry, body string) *Quote {
	return &Quote{Ref: e.Ref, Who: e.Who, Text: text.Excerpt(body, quoteLength), key: e.key}
}

// recall fills the transcript from the stored history.
func (c *channel) recall(past record.History) {
	for _, l := range past.Lines {
		c.people.learn(record.Person{Key: l.Key, Nick: l.Nick})
		if e := c.interpret(l); e != nil {
			c.transcript.add(e, c.hub.cfg.Limits.Lines)
		}
	}
	for _, p := range past.People {
		c.people.learn(p)
	}
	c.inputs = past.Inputs
}

// show takes the lines of others.
func (c *channel) show(said room.Lines) {
	var more record.History
	var authors []record.Person
	for _, s := range said {
		more.Lines, authors = append(more.Lines, s.Line), append(authors, record.Person{Key: s.Line.Key, Nick: s.Line.Nick})
	}
	c.save(more)
	c.meet(authors)

	var entries []*Entry
	for _, s := range said {
		if e := c.interpret(s.Line); e != nil {
			if e.Missed = s.Missed; !e.Missed {
				e.Time = time.Now() // better than the author's clock, which may be a day off
			}
			c.transcript.add(e, c.hub.cfg.Limits.Lines)
			entries = append(entries, e)
		}
	}
	for _, s := range c.seats {
		missed := 0
		for _, e := range entries {
			if e.Missed && s.sees(e) {
				missed++
			}
		}
		if missed > 0 {
			s.tell(Notice, fmt.Sprintf("Catching up on %s that you missed.", text.Count(missed, "line")))
		}
	}
	for _, e := range entries {
		c.publish(e)
	}
}

// save comes before showing, so that what has been seen survives kill -9.
func (c *channel) save(more record.History) {
	const pause = time.Minute
	if c.file == nil || time.Now().Before(c.retryAt) {
		return
	}
	report, err := c.file.Add(more)
	if report != "" {
		c.hub.tellHost(c.name, report)
	}
	if err != nil {
		c.retryAt = time.Now().Add(pause)
		c.hub.tellHost(c.name, fmt.Sprintf("Lines will not be stored for the next minute: %v.", err))
	}
}

// publish shows an entry of the transcript to everybody here.
func (c *channel) publish(e *Entry) {
	e.ID = c.hub.nextID()
	for _, s := range c.seats {
		s.show(e, false)
	}
}

// sees reports whether e is for the user's eyes.
func (s *seat) sees(e *Entry) bool {
	me := s.author.Key()
	return !s.ignored[e.key] && (e.Kind != Private || e.key == me || e.sealed.Addressee() == me)
}

// view is e as the user sees it, if they do.
func (s *seat) view(e *Entry, past bool) (it item, ok bool) {
	it = item{Entry: e, past: past}
	if !s.sees(e) {
		return it, false
	}
	if e.Kind == Private {
		it.opened = s.open(e)
		return it, it.opened != nil
	}
	return it, true
}

func (s *seat) show(e *Entry, past bool) {
	it, ok := s.view(e, past)
	if !ok {
		return
	}
	if e.Kind == Private {
		s.track(&it)
	}
	if e.Spoken() && !it.past && !s.wrote(e) {
		s.unread++
	}
	s.push(it)
}
