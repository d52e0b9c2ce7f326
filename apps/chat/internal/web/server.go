// Package web is the chat's face for browsers: an embedded page, and the few routes that it calls.
//
// All routes lie under the token of a link, which says which rooms they reach.
// The page seals its calls. A program may make the same calls in the clear.
package web

import (
	"context"
	"embed"
	"io"
	"io/fs"
	"log"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/net/netutil"
	"rsc.io/qr"

	"github.com/clique-mesh/clique/apps/chat/internal/http"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
)

//go:embed page
var page embed.FS

const (
	maxConnections = 8 * maxVisitors

	policy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

// A Server serves the page.
type Server struct {
	listener  net.Listener
	http      http.Server
	scheme    string
	bound     string // the host that Listen was given
	linkHost  string // if set, what links have in place of an address
	names     []string
	certified func(host string) bool
	addrs     []netip.AddrPort
	hub       *hub.Hub
	visits    *store.Table[visit]
	tickets   *lru.Cache[string, ticket]
	sealing   sealingKey

	mu       sync.Mutex
	visitors map[string]*visitor // by id
}

// Listen binds addr, which is PORT, :PORT or HOST:PORT.
func Listen(addr string) (*Server, error) {
	l, host, err := listen(addr)
	if err != nil {
		return nil, err
	}
	tickets, _ := lru.New[string, ticket](maxTickets) // the size is valid
	return &Server{
		listener: netutil.LimitListener(l, maxConnections), scheme: "http://", bound: host,
		names: ownNames(host), certified: func(string) bool { return false }, addrs: reachable(l),
		tickets: tickets, visitors: make(map[string]*visitor),
	}, nil
}

// bases lists what a token follows in a link, the likeliest for a phone first.
func (s *Server) bases() (bases []string) {
	if s.linkHost != "" {
		return []string{s.scheme + net.JoinHostPort(s.linkHost, strconv.Itoa(int(s.addrs[0].Port()))) + "/"}
	}
	for _, addr := range s.addrs {
		bases = append(bases, s.scheme+addr.String()+"/")
	}
	return bases
}

// Local reports whether only this machine can reach the page.
func (s *Server) Local() bool { return s.addrs[0].Addr().IsLoopback() }

// Start serves h in the background, and shows its host the link that opens rooms.
func (s *Server) Start(h *hub.Hub, rooms []string) (link string, err error) {
	s.hub, s.visits = h, store.NewTable[visit](h.Store(), "visitors")
	calls := http.NewServeMux()
	calls.HandleFunc("POST /enter", s.enter)
	calls.HandleFunc("GET /events", s.forVisitor(s.events))
	calls.HandleFunc("POST /input", s.forVisitor(s.input))
	calls.HandleFunc("POST /fetch", s.forVisitor(s.fetch))
	calls.HandleFunc("POST /offer", s.forVisitor(s.offer))

	files, _ := fs.Sub(page, "page") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /events", calls)
	mux.Handle("POST /", calls)
	mux.HandleFunc("GET /invite", s.invite)
	mux.HandleFunc("GET /key", s.key)
	mux.HandleFunc("POST /sealed", s.sealed(calls))
	mux.HandleFunc("GET /file/{ticket}", s.download)
	mux.HandleFunc("PUT /file/{ticket}", s.upload)
	s.http = http.Server{
		Handler:           s.guard(mux),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       3 * pollWait,
		WriteTimeout:      3 * pollWait,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          log.New(io.Discard, "", 0), // stderr may be under the full-screen face
	}
	go func() { _ = s.http.Serve(s.listener) }() // ends at Close
	return h.ShowPage(s.bases(), rooms)
}

// Close stops serving.
func (s *Server) Close() {
	s.http.Close()
	s.listener.Close() // in case Start never came
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.visitors {
		v.idle.Stop()
	}
}

func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Referrer-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		token, _, slash := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
		switch origin := r.Header.Get("Origin"); {
		case !s.ownHost(r.Host):
			http.Error(w, "This chat does not go by that host name. Use its link as shown.", http.StatusForbidden)
		case origin != "" && origin != s.scheme+r.Host:
			http.Error(w, "Other sites may not use this chat.", http.StatusForbidden)
		default:
			if i, ok := s.checkLink(w, token); ok && !slash {
				http.Redirect(w, r, "/"+token+"/", http.StatusFound)
			} else if ok {
				http.StripPrefix("/"+token, next).ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), invitationKey{}, i)))
			}
		}
	})
}

// checkLink answers the request if its link is not valid.
func (s *Server) checkLink(w http.ResponseWriter, token string) (hub.Invitation, bool) {
	i, ok := s.hub.Invitation(token)
	if !ok {
		s.dismiss(token)
		http.Error(w, "This link is not valid, or no longer. Ask the host for the current one.", http.StatusForbidden)
	}
	return i, ok
}

type invitationKey struct{}

// invitation is what the request's link stands for.
func invitation(r *http.Request) hub.Invitation {
	return r.Context().Value(invitationKey{}).(hub.Invitation)
}

// invite draws the link as a QR code: the visitor's own, unless that works on this machine only.
func (s *Server) invite(w http.ResponseWriter, r *http.Request) {
	link := s.scheme + r.Host + "/" + invitation(r).Token + "/"
	if from, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || from.Addr().IsLoopback() {
		link = s.bases()[0] + invitation(r).Token + "/"
	}
	code, err := qr.Encode(link, qr.M)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	var modules []string
	for y := range code.Size {
		row := make([]byte, code.Size)
		for x := range row {
			if row[x] = '0'; code.Black(x, y) {
				row[x] = '1'
			}
		}
		modules = append(modules, string(row))
	}
	var rooms []string
	for _, room := range invitation(r).Rooms {
		rooms = append(rooms, room.Name)
	}
	reply(w, struct {
		Rooms   []string `json:"rooms"`
		Link    string   `json:"link"`
		Local   bool     `json:"local"`
		Modules []string `json:"modules"`
	}{rooms, link, s.Local(), modules})
}
