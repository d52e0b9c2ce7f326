package web

import (
	"crypto/rand"
	"errors"
	"fmt"
	"mime"
	"slices"
	"strconv"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/http"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxTickets   = 1024
	transferTime = 15 * time.Minute // between a browser and the host
)

// images are the types that a browser may show. None can hold a script.
var images = []string{"image/jpeg", "image/png", "image/gif", "image/webp"}

// A ticket lets one file's bytes through, in a request that carries no secret.
type ticket struct {
	visitor  *visitor
	Room     string
	Ref      string // of a download
	ID, Name string
	Size     int64
}

func readTicket(w http.ResponseWriter, r *http.Request, v *visitor) (t ticket, ok bool) {
	t.visitor = v
	ok = decode(w, r, &t) && fits(w, t.Room, t.Ref, t.ID, t.Name)
	return t, ok
}

func (s *Server) issue(t ticket) (url string) {
	id := rand.Text()
	s.tickets.Add(id, t)
	return "file/" + id
}

// presented is a request's ticket. It holds only under the link that it was issued by, and so ends with that.
func (s *Server) presented(r *http.Request) (ticket, bool) {
	t, ok := s.tickets.Get(r.PathValue("ticket"))
	return t, ok && t.visitor.token == invitation(r).Token
}

// fetch is asked again and again until it answers with the file's address.
func (s *Server) fetch(w http.ResponseWriter, r *http.Request, v *visitor) {
	t, ok := readTicket(w, r, v)
	if !ok {
		return
	}
	progress, err := v.user.Fetch(t.Room, t.Ref)
	if err != nil && !errors.Is(err, hub.ErrBusy) {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		return
	}
	url := ""
	if progress.Whole {
		t.Name, t.Size = progress.Name, progress.Size
		url = s.issue(t)
	}
	reply(w, struct {
		hub.Progress
		URL string `json:"url,omitempty"`
	}{progress, url})
}

func (s *Server) download(w http.ResponseWriter, r *http.Request) {
	t, ok := s.presented(r)
	if !ok || t.Ref == "" {
		http.NotFound(w, r)
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(transferTime)) // else the usual one holds
	w.Header().Set("Content-Security-Policy", "sandbox; default-src 'none'")
	w.Header().Set("Content-Length", strconv.FormatInt(t.Size, 10))
	label(w, t.Name, nil)
	if t.visitor.user.Copy(&labeller{w, t.Name, false}, t.Room, t.Ref) != nil {
		panic(http.ErrAbortHandler) // so that the browser keeps no part
	}
}

// label goes by a file's first bytes, never by its name. All but an image is only ever saved.
func label(w http.ResponseWriter, name string, start []byte) {
	kind, disposition := http.DetectContentType(start), "inline"
	if !slices.Contains(images, kind) {
		kind, disposition = "application/octet-stream", "attachment"
	}
	w.Header().Set("Content-Type", kind)
	w.Header().Set("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": name}))
}

type labeller struct {
	http.ResponseWriter
	name    string
	started bool
}

func (l *labeller) Write(p []byte) (int, error) {
	if !l.started {
		l.started = true
		label(l, l.name, p)
	}
	return l.ResponseWriter.Write(p)
}

// offer answers with the address to PUT a file at, once.
func (s *Server) offer(w http.ResponseWriter, r *http.Request, v *visitor) {
	t, ok := readTicket(w, r, v)
	if !ok {
		return
	}
	if t.Size < 0 || t.Size > s.hub.MaxFile() {
		http.Error(w, fmt.Sprintf("not sent: a file can have at most %s", text.Size(s.hub.MaxFile())), http.StatusRequestEntityTooLarge)
		return
	}
	t.Ref = ""
	reply(w, struct {
		URL string `json:"url"`
	}{s.issue(t)})
}

func (s *Server) upload(w http.ResponseWriter, r *http.Request) {
	t, ok := s.presented(r)
	if !ok || t.Ref != "" || !s.tickets.Remove(r.PathValue("ticket")) {
		http.Error(w, "the address is stale; offer the file anew", http.StatusConflict)
		return
	}
	control, deadline := http.NewResponseController(w), time.Now().Add(transferTime)
	_ = errors.Join(control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)) // else the usual ones hold
	if err := t.visitor.user.Share(r.Context(), t.Room, t.ID, t.Name, t.Size, r.Body); err != nil && !s.stopping(w) {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
	}
}
