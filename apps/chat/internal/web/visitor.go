package web

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
)

const (
	maxVisitors = room.MaxPeople - 1 // the host is one
	maxBody     = 64 << 10
	maxAnswers  = 32

	pollWait  = 20 * time.Second
	pollPause = 10 * time.Millisecond // lets a burst share one response
	awayAfter = 2 * time.Minute

	secretHeader = "Clique-Visitor"
)

// A visitor is one browser. It stays seated while its phone sleeps, so its feed
// has no gap, until its place is needed.
type visitor struct {
	user    *hub.User
	session string      // names the feed that cursors count in
	idle    *time.Timer // marks the user away
	seen    time.Time   // guarded by Server.mu

	mu      sync.Mutex // serializes input
	answers []answer   // the latest, so that a retry is not said twice
}

type answer struct {
	ID    string `json:"-"`
	Room  string `json:"room"`
	Error string `json:"error,omitempty"`
	Quit  bool   `json:"quit,omitempty"`
}

// enter seats a browser, unless it is seated.
func (s *Server) enter(w http.ResponseWriter, r *http.Request) {
	var req struct{ Nick string }
	secret := r.Header.Get(secretHeader)
	if !decode(w, r, &req) {
		return
	}
	if len(secret) < 32 || len(secret) > 128 {
		http.Error(w, "the browser sent no secret", http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.visitors[secret] != nil {
		return
	}
	user, err := s.hub.Visitor(secret, req.Nick)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if len(s.visitors) >= maxVisitors && !s.evict() {
		http.Error(w, "this host serves as many visitors as it can", http.StatusServiceUnavailable)
		return
	}
	for _, name := range s.rooms {
		if _, err := user.Join(context.WithoutCancel(r.Context()), name); err != nil {
			user.Leave()
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
	}
	s.visitors[secret] = &visitor{
		user: user, session: rand.Text(), seen: time.Now(),
		idle: time.AfterFunc(awayAfter, func() { user.SetAway(true) }),
	}
}

// evict unseats the visitor who has been away longest, if any is away.
func (s *Server) evict() bool {
	oldest, since := "", time.Now().Add(-awayAfter)
	for secret, v := range s.visitors {
		if v.seen.Before(since) {
			oldest, since = secret, v.seen
		}
	}
	return s.unseat(oldest)
}

func (s *Server) unseat(secret string) bool {
	v := s.visitors[secret]
	if v != nil {
		delete(s.visitors, secret)
		v.idle.Stop()
		v.user.Leave()
	}
	return v != nil
}

func (s *Server) forVisitor(handle func(http.ResponseWriter, *http.Request, *visitor)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		v := s.visitors[r.Header.Get(secretHeader)]
		if v != nil {
			v.seen = time.Now()
			v.idle.Reset(awayAfter)
		}
		s.mu.Unlock()
		if v == nil {
			http.Error(w, "pick a nickname first", http.StatusUnauthorized)
			return
		}
		v.user.SetAway(false)
		handle(w, r, v)
	}
}

// events is a long poll. The page names the last cursor and revision that it got,
// so a response that is lost, to a sleeping phone or a weak signal, is just sent again.
func (s *Server) events(w http.ResponseWriter, r *http.Request, v *visitor) {
	query := r.URL.Query()
	cursor, _ := strconv.ParseUint(query.Get("cursor"), 10, 64)
	if query.Get("session") != v.session {
		cursor = 0
	}
	up := v.user.Read(cursor)
	if len(up.Entries) == 0 && query.Get("revision") == strconv.FormatUint(up.Revision, 10) {
		select {
		case <-up.Changed:
			time.Sleep(pollPause)
		case <-time.After(pollWait):
		case <-r.Context().Done():
			return
		}
		up = v.user.Read(cursor)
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

func (s *Server) input(w http.ResponseWriter, r *http.Request, v *visitor) {
	var req struct{ ID, Room, Text string }
	if !decode(w, r, &req) {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if i := slices.IndexFunc(v.answers, func(a answer) bool { return a.ID == req.ID }); i >= 0 && req.ID != "" {
		reply(w, v.answers[i])
		return
	}
	next, err := v.user.Input(r.Context(), req.Room, req.Text)
	a := answer{ID: req.ID, Room: next}
	switch {
	case errors.Is(err, context.Canceled):
		return // it had no effect, so the retry must
	case errors.Is(err, hub.ErrQuit):
		a.Quit = true
		s.mu.Lock()
		s.unseat(r.Header.Get(secretHeader))
		s.mu.Unlock()
	case err != nil:
		a.Error = err.Error()
	}
	v.answers = append(v.answers[max(0, len(v.answers)-maxAnswers):], a)
	reply(w, a)
}

func decode[T any](w http.ResponseWriter, r *http.Request, into *T) bool {
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody)).Decode(into)
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
		http.Error(w, "not sent: the line is too long", http.StatusRequestEntityTooLarge)
	} else if err != nil {
		http.Error(w, "the request is not the JSON that the page sends", http.StatusBadRequest)
	}
	return err == nil
}

func reply[T any](w http.ResponseWriter, body T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // the page asks again for what did not arrive
}
