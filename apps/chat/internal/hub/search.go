package hub

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// maxListed is the most results that a command shows.
const maxListed = 20

// backward yields the transcript as the user sees it, the newest entry first.
func (s *seat) backward() iter.Seq[item] {
	return func(yield func(item) bool) {
		for _, e := range slices.Backward(s.in.transcript.entries) {
			if it, ok := s.view(e, true); ok && !yield(it) {
				return
			}
		}
	}
}

func (s *seat) search(query string) error {
	words := strings.Fields(text.Fold(text.Clean(query)))
	if len(words) == 0 {
		return errors.New("say what to look for: /search WORDS")
	}
	var found []item
	for it := range s.backward() {
		line := text.Fold(it.Who.String() + " " + it.text())
		if !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(line, w) }) {
			found = append(found, it)
		}
	}
	notice := fmt.Sprintf("Found “%s” in %s.", text.Excerpt(query, quoteLength), text.Count(len(found), "line"))
	if len(found) > maxListed {
		notice += fmt.Sprintf(" These are the last %d; more words narrow it down.", maxListed)
	}
	s.tell(Notice, notice)
	for _, it := range slices.Backward(found[:min(len(found), maxListed)]) {
		e := *it.Entry
		e.ID, e.Found, e.Delivery, e.Lacking = s.hub.nextID(), true, "", ""
		it.Entry = &e
		s.push(it)
	}
	return nil
}

// reply is the command. It answers the last line by NICK, or the last that holds the quoted words.
func (s *seat) reply(ctx context.Context, m Message) error {
	if m.To != "" { // the line that it picks may be open, or another's
		return errors.New("not sent: you are writing privately; use Reply beside a line")
	}
	arg := m.Text
	words, body, byWords := strings.Cut(strings.TrimPrefix(arg, `"`), `" `)
	match := func(it item) bool { return strings.Contains(text.Fold(it.text()), text.Fold(words)) }
	if !byWords || arg[0] != '"' {
		var who string
		if who, body = firstWord(arg); body == "" {
			return errors.New(`say what you answer: /reply NICK TEXT, or /reply "SOME WORDS" TEXT`)
		}
		key, err := s.find(who)
		if err != nil {
			return fmt.Errorf("not sent: %w", err)
		}
		match = func(it item) bool { return it.key == key && !s.wrote(it.Entry) }
	}
	var target *Entry
	for it := range s.backward() {
		if target != nil && s.wrote(it.Entry) {
			break
		}
		switch {
		case it.Ref == "" || !match(it):
		case target == nil:
			target = it.Entry
		case it.Kind != Private:
		case target.Kind != Private: // the user may not have seen the line that came after it
			return errors.New(`not sent: that fits both a private and an open line; use /msg, or pick one with /reply "SOME WORDS" TEXT`)
		case s.partner(it.Entry) != s.partner(target):
			return errors.New("not sent: that also fits a private line from somebody else; use /msg")
		}
	}
	if target == nil {
		return errors.New("not sent: there is no such line to reply to")
	}
	_, err := s.say(ctx, Message{Text: body, ReplyTo: target.Ref, ID: m.ID})
	return err
}
