package web

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/http"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
)

const (
	maxVisitors   = room.MaxPeople - 1 // the host is one
	maxRemembered = 512
	awayAfter     = 2 * time.Minute

	secretHeader = "Clique-Visitor"
)

var (
	errStranger = errors.New("pick a nickname first")
	errFull     = errors.New("this host serves as many visitors as it can")
)

// A visitor is one browser that came by one link. It stays seated while its
// phone sleeps, so its feed has no gap, until its place is needed.
type visitor struct {
	id      string // see identify
	token   string
	user    *hub.User
	session string      // names the feed that cursors count in
	idle    *time.Timer // marks the user away
	seen    time.Time   // guarded by Server.mu

	mu      sync.Mutex // serializes input
	answers []answer   // the latest, so that a retry does nothing twice
	stored  visit
}

// A visit is what seats a visitor again, after a restart or after giving way.
type visit struct {
	ID    string   `json:"id"`
	Nick  string   `json:"nick"`
	Rooms []string `json:"rooms"`
}

// identify names a request's visitor by a hash, so that no secret is stored.
func identify(r *http.Request) string {
	sum := sha256.Sum256([]byte("clique chat 1 visit " + invitation(r).Token + " " + r.Header.Get(secretHeader)))
	return fmt.Sprintf("%x", sum[:16])
}

// enter seats a browser, unless it is seated.
func (s *Server) enter(w http.ResponseWriter, r *http.Request) {
	var req struct{ Nick string }
	if !decode(w, r, &req) {
		return
	}
	if secret := r.Header.Get(secretHeader); len(secret) < 32 || len(secret) > 128 {
		http.Error(w, "the browser sent no secret", http.StatusBadRequest)
		return
	}
	fresh := visit{ID: identify(r), Nick: req.Nick}
	for _, room := range invitation(r).Rooms {
		fresh.Rooms = append(fresh.Rooms, room.Name)
	}
	if v := s.admit(w, r, &fresh); v != nil {
		v.mu.Lock()
		defer v.mu.Unlock()
		s.remember(v)
	}
}

func (s *Server) forVisitor(handle func(http.ResponseWriter, *http.Request, *visitor)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if v := s.admit(w, r, nil); v != nil {
			handle(w, r, v)
		}
	}
}

// admit returns the request's visitor, seated and awake, or else answers the request.
// One who is not seated is seated as fresh says, or without that as remembered.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, fresh *visit) *visitor {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := identify(r)
	if s.visitors[id] == nil {
		if status, err := s.seat(r, id, fresh); err != nil {
			if !s.stopping(w) {
				http.Error(w, err.Error(), status)
			}
			return nil
		}
	}
	v := s.visitors[id]
	v.seen = time.Now()
	v.idle.Reset(awayAfter)
	v.user.SetAway(false)
	return v
}

func (s *Server) seat(r *http.Request, id string, as *visit) (status int, err error) {
	v := &visitor{id: id, token: invitation(r).Token, session: rand.Text()}
	for _, known := range s.visits.Rows() {
		if known.ID == id {
			v.stored = known
		}
	}
	if as == nil {
		if as = &v.stored; as.ID == "" {
			return http.StatusUnauthorized, errStranger
		}
	}
	if v.user, err = s.hub.Visitor(r.Header.Get(secretHeader), as.Nick); err != nil {
		return http.StatusBadRequest, err
	}
	if len(s.visitors) >= maxVisitors && !s.evict() {
		return http.StatusServiceUnavailable, errFull
	}
	v.user.Confine(invitation(r))
	for _, name := range as.Rooms {
		if _, err := v.user.Enter(context.WithoutCancel(r.Context()), name); errors.Is(err, hub.ErrUninvited) {
			v.user.Leave()
			return http.StatusForbidden, errors.New("this link was made for a room with another password; ask the host for the current one")
		} else if err != nil {
			v.user.Leave()
			return http.StatusServiceUnavailable, err
		}
	}
	v.idle = time.AfterFunc(awayAfter, func() { v.user.SetAway(true) })
	s.visitors[id] = v
	return http.StatusOK, nil
}

// remember stores the visitor's nickname and rooms if they have changed, and forgets one who has left. It needs v.mu.
func (s *Server) remember(v *visitor) {
	now := visit{ID: v.id}
	for _, room := range v.user.Peek(^uint64(0)).Rooms {
		now.Nick, now.Rooms = room.Me.Nick, append(now.Rooms, room.Name)
	}
	if now.Nick == v.stored.Nick && slices.Equal(now.Rooms, v.stored.Rooms) {
		return
	}
	v.stored = now
	if err := s.visits.Update(func(all []visit) []visit {
		if all = slices.DeleteFunc(all, func(o visit) bool { return o.ID == v.id }); now.Rooms != nil {
			all = append(all[max(0, len(all)+1-maxRemembered):], now)
		}
		return all
	}); err != nil {
		s.hub.Report(fmt.Sprintf("Visitors may have to enter again after a restart: %v.", err))
	}
}

// evict unseats the visitor who has been away longest, if any is away.
func (s *Server) evict() bool {
	var oldest *visitor
	since := time.Now().Add(-awayAfter)
	for _, v := range s.visitors {
		if v.seen.Before(since) {
			oldest, since = v, v.seen
		}
	}
	if oldest != nil {
		s.unseat(oldest)
	}
	return oldest != nil
}

// dismiss unseats those who came by a link that is not valid.
func (s *Server) dismiss(token string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.visitors {
		if v.token == token {
			s.unseat(v)
		}
	}
}

func (s *Server) unseat(v *visitor) {
	if s.visitors[v.id] == v {
		delete(s.visitors, v.id)
	}
	v.idle.Stop()
	v.user.Leave()
}
