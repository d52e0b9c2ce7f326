package xmpp

import (
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"mellium.im/xmpp/stanza"
)

const (
	maxHistory      = 2000
	maxHistoryChars = 4 << 20
	defaultHistory  = 50 // for a client that sets no limit
)

// A history is a room's latest posts, in the order in which they came.
type history struct {
	posts []*post
	bytes int // of their bodies
}

// add gives p a time of its own, so that a client can ask for exactly what came after it.
func (h *history) add(p *post, now time.Time) {
	p.received = now.Truncate(time.Microsecond)
	if n := len(h.posts); n > 0 && !p.received.After(h.posts[n-1].received) {
		p.received = h.posts[n-1].received.Add(time.Microsecond)
	}
	if !p.delayed {
		p.said = p.received
	}
	h.posts, h.bytes = append(h.posts, p), h.bytes+len(p.body)
	for len(h.posts) > maxHistory || h.bytes > maxHistoryChars {
		h.posts, h.bytes = h.posts[1:], h.bytes-len(h.posts[0].body)
	}
}

// backdate counts what the room has on opening as received when it was said. That time
// is in whole seconds, so it takes the second's end: a line had better come twice than never.
func (h *history) backdate() {
	for _, p := range h.posts {
		if end := p.said.Add(time.Second - time.Microsecond); p.delayed && end.Before(p.received) {
			p.received = end
		}
	}
}

// find returns the latest post that match accepts, or nil.
func (h *history) find(match func(*post) bool) *post {
	for _, p := range slices.Backward(h.posts) {
		if match(p) {
			return p
		}
	}
	return nil
}

// holding returns the post that a line of the chat is part of, or nil.
func (h *history) holding(ref string) *post {
	return h.find(func(p *post) bool { return slices.Contains(p.refs, ref) })
}

// historyLimits are what a client asks for on entering.
type historyLimits struct {
	MaxChars   string `xml:"maxchars,attr"`
	MaxStanzas string `xml:"maxstanzas,attr"`
	Seconds    string `xml:"seconds,attr"`
	Since      string `xml:"since,attr"`
}

// A window is the part of a history that meets all of a client's limits.
type window struct {
	chars, stanzas int
	since          time.Time
}

var badLimits = refusal(stanza.Modify, stanza.BadRequest, "A limit of the history is not a number or a time.")

func (l historyLimits) window(now time.Time) (w window, ok bool) {
	const century = 100 * 365 * 24 * 60 * 60
	ok = true
	number := func(s string, most int64) int64 {
		if s == "" {
			return most
		}
		n, err := strconv.ParseInt(strings.TrimSpace(s), 10, 64)
		if ok = ok && err == nil; n < 0 { // some clients write -1 for no limit
			return most
		}
		return min(n, most)
	}
	w.chars, w.stanzas = int(number(l.MaxChars, maxHistoryChars)), int(number(l.MaxStanzas, maxHistory))
	w.since = now.Add(-time.Duration(number(l.Seconds, century)) * time.Second)
	if l.Since != "" {
		since, err := time.Parse(time.RFC3339, l.Since)
		if ok = ok && err == nil; since.After(w.since) {
			w.since = since
		}
	}
	return w, ok
}

// usual is the window for a client that sets no limit: the latest posts, and all
// since the user's last visit if there was one.
func (h *history) usual(lastVisit time.Time, visited bool) window {
	missed := 0
	for _, p := range h.posts {
		if visited && !p.received.Before(lastVisit) {
			missed++
		}
	}
	return window{chars: maxHistoryChars, stanzas: max(missed, defaultHistory)}
}

// replay returns the latest whole stanzas that fit in w, oldest first.
func (h *history) replay(w window, stanzaFor func(*post) *reply) (stanzas []*reply) {
	for _, p := range slices.Backward(h.posts) {
		if !p.received.After(w.since) {
			continue // and not break: the authors' clocks may disagree
		}
		s := stanzaFor(p)
		if w.chars -= utf8.RuneCount(s.encode()); w.chars < 0 || len(stanzas) == w.stanzas {
			break
		}
		stanzas = append(stanzas, s)
	}
	slices.Reverse(stanzas)
	return stanzas
}
