//go:build router

package http

import (
	"cmp"
	"io/fs"
	"path"
	"strconv"
	"strings"
)

// A Handler answers a request.
type Handler interface {
	ServeHTTP(ResponseWriter, *Request)
}

// A HandlerFunc is a function as a Handler.
type HandlerFunc func(ResponseWriter, *Request)

// ServeHTTP calls f.
func (f HandlerFunc) ServeHTTP(w ResponseWriter, r *Request) { f(w, r) }

// A ServeMux passes a request to the longest pattern that matches. A pattern is
// "METHOD /path", "METHOD /prefix/" or "METHOD /prefix/{wildcard}".
type ServeMux struct{ routes []route }

type route struct {
	method, path, wildcard string
	handler                Handler
}

// NewServeMux returns one with no patterns.
func NewServeMux() *ServeMux { return new(ServeMux) }

// Handle adds a pattern.
func (m *ServeMux) Handle(pattern string, h Handler) {
	method, rest, _ := strings.Cut(pattern, " ")
	prefix, wildcard, _ := strings.Cut(strings.TrimSuffix(rest, "}"), "{")
	m.routes = append(m.routes, route{method, prefix, wildcard, h})
}

// HandleFunc is Handle for a function.
func (m *ServeMux) HandleFunc(pattern string, f HandlerFunc) { m.Handle(pattern, f) }

func (t route) matches(urlPath string) bool {
	rest, ok := strings.CutPrefix(urlPath, t.path)
	if t.wildcard != "" {
		return ok && rest != "" && !strings.Contains(rest, "/")
	}
	return ok && (rest == "" || strings.HasSuffix(t.path, "/"))
}

func (m *ServeMux) ServeHTTP(w ResponseWriter, r *Request) {
	var best route
	known := false
	for _, t := range m.routes {
		if t.matches(r.URL.Path) {
			known = true
			if (t.method == r.Method || t.method == MethodGet && r.Method == MethodHead) && len(t.path) > len(best.path) {
				best = t
			}
		}
	}
	switch {
	case best.handler != nil:
		r.wildcard.name, r.wildcard.value = best.wildcard, r.URL.Path[len(best.path):]
		best.handler.ServeHTTP(w, r)
	case known:
		Error(w, "Method Not Allowed", StatusMethodNotAllowed)
	default:
		NotFound(w, r)
	}
}

// StripPrefix passes on the requests under prefix, without it.
func StripPrefix(prefix string, h Handler) Handler {
	return HandlerFunc(func(w ResponseWriter, r *Request) {
		inner, u := *r, *r.URL
		var ok bool
		if u.Path, ok = strings.CutPrefix(u.Path, prefix); !ok {
			NotFound(w, r)
			return
		}
		inner.URL = &u
		h.ServeHTTP(w, &inner)
	})
}

var fileTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8",
	".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// FileServerFS serves small files, and index.html for the root.
func FileServerFS(files fs.FS) Handler {
	return HandlerFunc(func(w ResponseWriter, r *Request) {
		name := cmp.Or(strings.TrimPrefix(r.URL.Path, "/"), "index.html")
		data, err := fs.ReadFile(files, name) // which refuses any name with ..
		if err != nil {
			NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", cmp.Or(fileTypes[path.Ext(name)], DetectContentType(data)))
		w.Header().Set("Content-Length", strconv.Itoa(len(data)))
		_, _ = w.Write(data) // the client sees that it is short
	})
}
