package hub

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// A Message is something that a user says.
type Message struct {
	Text    string // up to [text.MaxText] bytes
	Action  bool   // as with /me; not for a reply or a private message
	To      string // NICK or NICK#TAG, to make it private
	ReplyTo string // an [Entry.Ref]. The reply to a private entry is private.
	// ID, if set, makes it harmless to repeat the call, even after a restart.
	ID string
}

// Say sends m, and returns the Ref of each line that it became. After an error nothing has been sent.
func (u *User) Say(ctx context.Context, in string, m Message) (refs []string, err error) {
	u.hub.mu.Lock()
	defer u.hub.mu.Unlock()
	s, err := u.seated(in)
	if err != nil {
		return nil, err
	}
	return s.say(ctx, m)
}

func (s *seat) say(ctx context.Context, m Message) (refs []string, err error) {
	if len(m.Text) > text.MaxText {
		return nil, text.TooLong(len(m.Text))
	}
	if m.Text = text.Clean(m.Text); len(m.Text) > text.MaxText*3/2 {
		return nil, errors.New("not sent: that is not text")
	}
	if strings.TrimSpace(m.Text) == "" {
		return nil, nil
	}
	target := s.in.transcript.byID[parseRef(m.ReplyTo)]
	if m.ReplyTo != "" && m.To == "" && (target == nil || !s.sees(target)) {
		// It may have been private, so the reply must not go to the room.
		return nil, errors.New("not sent: the line that you reply to is no longer here")
	}

	var drafts []draft
	switch {
	case m.To != "":
		to, err := s.find(m.To)
		if err != nil {
			return nil, fmt.Errorf("not sent: %w", err)
		}
		return s.whisper(ctx, to, m)
	case target != nil && target.Kind == Private:
		return s.whisper(ctx, s.partner(target), m)
	case target != nil:
		quoted := fmt.Sprintf("[%s: %s] ", target.Who.Nick, text.Excerpt(target.Text, quoteLength))
		note := record.Note{ReplyTo: target.id, Quoted: len(quoted)}
		drafts, m.Text = []draft{{kind: record.ReplyNote, body: note.Body(record.ReplyNote)}}, quoted+m.Text
	}
	kind := record.Say
	if m.Action && target == nil {
		kind = record.Action
	}
	for _, part := range text.Split(m.Text, text.MaxLine) {
		drafts, kind = append(drafts, draft{kind: kind, body: part}), record.Say
	}
	return s.write(ctx, m.ID, drafts...)
}

func (s *seat) whisper(ctx context.Context, to record.Key, m Message) (refs []string, err error) {
	var drafts []draft
	for _, part := range text.Split(m.Text, record.MaxPrivate) {
		drafts = append(drafts, draft{kind: record.Private, body: part, to: to})
	}
	drafts[0].replyTo = parseRef(m.ReplyTo)
	if refs, err = s.write(ctx, m.ID, drafts...); err == nil {
		s.warnIfBasic(to)
	}
	return refs, err
}

// A draft is a line that is yet to be signed.
type draft struct {
	kind record.Kind
	body string

	to      record.Key // of a private line
	replyTo record.ID
}

// write signs, stores, shows and sends lines, all or none. It waits while too many are in flight.
func (s *seat) write(ctx context.Context, id string, drafts ...draft) (refs []string, err error) {
	c := s.in
	s.hub.mu.Unlock()
	err = c.outbox.reserve(ctx, len(drafts))
	s.hub.mu.Lock()
	if err != nil {
		return nil, err
	}
	unused := len(drafts)
	defer func() { c.outbox.unreserve(unused) }()
	if c.closed {
		return nil, fmt.Errorf("not sent: you have left %s", c.name)
	}

	var more record.History
	if id != "" {
		key := s.author.Key()
		sum := sha256.Sum256(append(key[:], id...))
		more.Inputs = []record.Input{record.Input(sum[:len(record.Input{})])}
		if slices.Contains(c.inputs, more.Inputs[0]) {
			return nil, nil
		}
	}
	var packets [][]byte
	for _, d := range drafts {
		if d.kind == record.Private {
			// Only a worthless key fails, and so it does at the first line.
			if d.body, err = s.author.Seal(d.to, record.Plaintext{ReplyTo: d.replyTo, Text: d.body}); err != nil {
				return nil, fmt.Errorf("not sent: %w", err)
			}
		}
		line, data := c.room.Write(time.Now(), s.author, d.kind, s.nick, d.body)
		more.Lines, packets = append(more.Lines, line), append(packets, data)
	}
	c.inputs = append(c.inputs[max(0, len(c.inputs)-s.hub.cfg.Limits.Lines/10):], more.Inputs...)
	c.save(more)

	unused, s.unread = 0, 0
	for i, line := range more.Lines {
		e := c.interpret(line)
		if e == nil {
			c.outbox.postLine(packets[i], nil)
			continue
		}
		refs = append(refs, e.Ref)
		s.deliver(e, packets[i])
	}
	return refs, nil
}
