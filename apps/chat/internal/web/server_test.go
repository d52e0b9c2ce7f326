package web

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

// serve runs ann, who serves the page.
func serve(t *testing.T) (s served, ann *chattest.Host) {
	nstest.Require(t)
	ann = chattest.Start(t, cliquetest.NewNetwork(), "ann", hub.Config{})
	return start(t, ann, ":0", chattest.Room), ann
}

type served struct {
	*Server
	link, token string
}

func start(t *testing.T, host *chattest.Host, addr string, rooms ...string) served {
	for _, room := range rooms {
		host.Type("/join " + room)
	}
	s, err := Listen(addr)
	chattest.Check(t, err)
	t.Cleanup(s.Close)
	link, err := s.Start(host.Hub, rooms)
	chattest.Check(t, err)
	return served{s, link, path.Base(link)}
}

func (s *Server) try(method, url, body string, headers ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, url, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	if body == "" {
		r.Body = http.NoBody
	}
	// Through a socket, since the router build has a server of its own.
	conn, err := net.Dial("tcp", s.listener.Addr().String())
	if err != nil {
		panic(err)
	}
	defer conn.Close()
	go func() { _ = r.Write(conn) }() // a refusal may come before all is written
	response, err := http.ReadResponse(bufio.NewReader(conn), r)
	if err != nil {
		panic(err)
	}
	defer response.Body.Close()
	maps.Copy(w.Header(), response.Header)
	w.WriteHeader(response.StatusCode)
	_, _ = io.Copy(w, response.Body) // the caller checks what has come
	return w
}

func TestAddresses(t *testing.T) {
	nstest.Require(t)
	for _, addr := range []string{"0", ":0", "127.0.0.1:0"} {
		s, err := Listen(addr)
		chattest.Check(t, err)
		if bound := s.listener.Addr().String(); !strings.HasPrefix(bound, "127.0.0.1:") || !s.Local() {
			t.Errorf("%q binds %s", addr, bound)
		}
		s.Close()
	}
	for _, addr := range []string{"localhost", ":http", "70000"} {
		if _, err := Listen(addr); !errors.Is(err, clique.ErrConfig) {
			t.Errorf("%q gives %v", addr, err)
		}
	}
}

func TestGuards(t *testing.T) {
	s, _ := serve(t)
	link := s.link
	own := strings.TrimSuffix(link, "/"+s.token+"/")
	for _, c := range []struct {
		method, url, origin, body string
		want                      int
	}{
		{"GET", link, "", "", http.StatusOK},
		{"GET", "http://localhost:1/" + s.token + "/app.js", "", "", http.StatusOK},
		{"GET", own + "/" + s.token, "", "", http.StatusFound},
		{"GET", own + "/", "", "", http.StatusForbidden},
		{"GET", own + "/" + s.token[1:] + "/events", "", "", http.StatusForbidden},
		{"GET", "http://rebound.example/" + s.token + "/", "", "", http.StatusForbidden},
		{"GET", link + "events", "", "", http.StatusUnauthorized},
		{"POST", link + "enter", "http://other.example", `{"nick":"cy"}`, http.StatusForbidden},
		{"POST", link + "enter", "null", `{"nick":"cy"}`, http.StatusForbidden},
		{"POST", link + "enter", own, `{"nick":`, http.StatusBadRequest},
		{"POST", link + "enter", own, `{"nick":"cy"}`, http.StatusOK},
		{"POST", link + "input", own, `{"text":"` + strings.Repeat("x", maxBody) + `"}`, http.StatusRequestEntityTooLarge},
	} {
		if w := s.try(c.method, c.url, c.body, "Origin", c.origin, secretHeader, secret); w.Code != c.want {
			t.Errorf("%s %s from %q: %d %s", c.method, c.url, c.origin, w.Code, w.Body)
		}
	}
}

func TestASleeperGivesWayWhenTheHostIsFull(t *testing.T) {
	s, _ := serve(t)
	secret := func(n int) string { return fmt.Sprintf("%032d", n) }
	enter := func(n int) int {
		return s.try("POST", s.link+"enter", `{"nick":"cy"}`, secretHeader, secret(n)).Code
	}
	for n := range maxVisitors {
		if code := enter(n); code != http.StatusOK {
			t.Fatalf("visitor %d gets %d", n, code)
		}
	}
	if code := enter(maxVisitors); code != http.StatusServiceUnavailable {
		t.Errorf("one too many gets %d", code)
	}
	sleeper := slices.Collect(maps.Values(s.visitors))[7]
	sleeper.seen = time.Now().Add(-time.Hour)
	if code := enter(maxVisitors); code != http.StatusOK || s.visitors[sleeper.id] != nil {
		t.Errorf("with a sleeper, one more gets %d", code)
	}
}
