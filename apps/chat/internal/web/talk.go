package web

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/http"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxBody    = 3 * text.MaxText // JSON may double the longest text
	maxAnswers = 32
	maxKept    = 2048 // bytes of the names and ids in one call, which answers and tickets keep

	pollWait  = 20 * time.Second
	pollPause = 10 * time.Millisecond // lets a burst share one response
)

// events is a long poll. The page names the last cursor and revision that it got,
// so a response that is lost, to a sleeping phone or a weak signal, is just sent again.
func (s *Server) events(w http.ResponseWriter, r *http.Request, v *visitor) {
	query := r.URL.Query()
	cursor, _ := strconv.ParseUint(query.Get("cursor"), 10, 64)
	if query.Get("session") != v.session {
		cursor = 0
	}
	up := v.user.Peek(cursor)
	if len(up.Entries) == 0 && query.Get("revision") == strconv.FormatUint(up.Revision, 10) {
		select {
		case <-up.Changed:
			time.Sleep(pollPause)
		case <-time.After(pollWait):
		case <-r.Context().Done():
			return
		}
		up = v.user.Peek(cursor)
		if _, ok := s.checkLink(w, v.token); !ok { // it may have been revoked meanwhile
			return
		}
	}

	type entry struct {
		hub.Entry
		Millis int64 `json:"time"`
	}
	entries := make([]entry, len(up.Entries))
	for i, e := range up.Entries {
		entries[i] = entry{e, e.Time.UnixMilli()}
	}
	reply(w, struct {
		hub.Update
		Session string  `json:"session"`
		Entries []entry `json:"entries"`
	}{up, v.session, entries})
}

type answer struct {
	ID    string `json:"-"`
	Room  string `json:"room"`
	Error string `json:"error,omitempty"`
	Quit  bool   `json:"quit,omitempty"`
}

func (s *Server) input(w http.ResponseWriter, r *http.Request, v *visitor) {
	var req struct{ ID, Room, Text, To, ReplyTo string }
	if !decode(w, r, &req) || !fits(w, req.ID, req.Room) {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if i := slices.IndexFunc(v.answers, func(a answer) bool { return a.ID == req.ID }); i >= 0 && req.ID != "" {
		reply(w, v.answers[i])
		return
	}
	m := hub.Message{Text: req.Text, To: req.To, ReplyTo: req.ReplyTo}
	if len(req.ID) >= uniqueID { // a program that counts from 1 at each start means a new line
		m.ID = req.ID
	}
	next, err := v.user.Submit(r.Context(), req.Room, m)
	a := answer{ID: req.ID, Room: next}
	switch {
	case errors.Is(err, context.Canceled), err != nil && s.stopping(w):
		return // it had no effect, so the retry must
	case errors.Is(err, hub.ErrQuit):
		a.Quit = true
		s.mu.Lock()
		s.unseat(v)
		s.mu.Unlock()
	case err != nil:
		a.Error = text.Excerpt(err.Error(), maxKept/4)
	}
	if err == nil || a.Quit {
		s.remember(v)
	}
	v.answers = append(v.answers[max(0, len(v.answers)-maxAnswers):], a)
	reply(w, a)
}

// uniqueID is the length from which the id of an input is taken to be random, and is remembered with the history.
const uniqueID = 32

// stopping asks the caller to try again if the chat is ending.
func (s *Server) stopping(w http.ResponseWriter) bool {
	closed := s.hub.Closed()
	if closed {
		http.Error(w, "the host is stopping", http.StatusServiceUnavailable)
	}
	return closed
}

func decode[T any](w http.ResponseWriter, r *http.Request, into *T) bool {
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody)).Decode(into)
	if err != nil {
		refuse(w, err)
	}
	return err == nil
}

// fits refuses a call whose names are too long to keep.
func fits(w http.ResponseWriter, names ...string) bool {
	ok := len(strings.Join(names, "")) <= maxKept
	if !ok {
		http.Error(w, "a name or an id is too long", http.StatusRequestEntityTooLarge)
	}
	return ok
}

// refuse answers a request whose body is no good.
func refuse(w http.ResponseWriter, err error) {
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
		http.Error(w, "not sent: the line is too long", http.StatusRequestEntityTooLarge)
	} else {
		http.Error(w, "the request is not the JSON that the page sends", http.StatusBadRequest)
	}
}

func reply[T any](w http.ResponseWriter, body T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // the page asks again for what did not arrive
}
