// Package web is the chat's face for browsers: an embedded page, and the few routes that it calls.
//
// The routes are private to the page, which always comes from the same binary.
// All lie under a random token, which is what the link gives away.
package web

import (
	"crypto/rand"
	"crypto/subtle"
	"embed"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"
	"rsc.io/qr"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
)

//go:embed page
var page embed.FS

const (
	tokenSize      = 20 // 100 bits, and a QR code that fits 80 by 24
	maxConnections = 8 * maxVisitors

	policy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

// A Server serves the page.
type Server struct {
	listener net.Listener
	http     http.Server
	token    string
	names    []string
	addrs    []netip.AddrPort
	hub      *hub.Hub
	rooms    []string

	mu       sync.Mutex
	visitors map[string]*visitor // by the secret that the browser keeps
}

// Listen binds addr, which is PORT, :PORT or HOST:PORT.
func Listen(addr string) (*Server, error) {
	l, host, err := listen(addr)
	if err != nil {
		return nil, err
	}
	return &Server{
		listener: l, token: strings.ToLower(rand.Text()[:tokenSize]),
		names: ownNames(host), addrs: reachable(l), visitors: make(map[string]*visitor),
	}, nil
}

// Links lists the page's addresses, the likeliest for a phone first.
func (s *Server) Links() (links []string) {
	for _, addr := range s.addrs {
		links = append(links, "http://"+addr.String()+"/"+s.token+"/")
	}
	return links
}

// Local reports whether only this machine can reach the page.
func (s *Server) Local() bool { return s.addrs[0].Addr().IsLoopback() }

// Start serves h in the background. Visitors enter rooms.
func (s *Server) Start(h *hub.Hub, rooms []string) {
	s.hub, s.rooms = h, rooms
	files, _ := fs.Sub(page, "page") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /invite", s.invite)
	mux.HandleFunc("POST /enter", s.enter)
	mux.HandleFunc("GET /events", s.forVisitor(s.events))
	mux.HandleFunc("POST /input", s.forVisitor(s.input))
	s.http = http.Server{
		Handler:           s.guard(http.StripPrefix("/"+s.token, mux)),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       3 * pollWait,
		WriteTimeout:      3 * pollWait,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          log.New(io.Discard, "", 0), // stderr may be under the full-screen face
	}
	go func() { _ = s.http.Serve(netutil.LimitListener(s.listener, maxConnections)) }() // ends at Close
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
		case !ownHost(r.Host, s.names):
			http.Error(w, "This chat does not go by that host name. Use its link as shown.", http.StatusForbidden)
		case origin != "" && origin != "http://"+r.Host:
			http.Error(w, "Other sites may not use this chat.", http.StatusForbidden)
		case subtle.ConstantTimeCompare([]byte(token), []byte(s.token)) != 1:
			http.Error(w, "This link is not valid, or no longer. Ask the host for the current one.", http.StatusForbidden)
		case !slash:
			http.Redirect(w, r, "/"+s.token+"/", http.StatusFound)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// invite draws the link as a QR code: the visitor's own, unless that works on this machine only.
func (s *Server) invite(w http.ResponseWriter, r *http.Request) {
	link := "http://" + r.Host + "/" + s.token + "/"
	if from, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || from.Addr().IsLoopback() {
		link = s.Links()[0]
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
	reply(w, struct {
		Link    string   `json:"link"`
		Local   bool     `json:"local"`
		Modules []string `json:"modules"`
	}{link, s.Local(), modules})
}
