package http

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	std "net/http"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

func TestMain(m *testing.M) { nstest.Main(m) }

// serve returns a function that sends raw bytes to the handler, on a new connection.
func serve(t *testing.T, h Handler) (send func(request string) net.Conn) {
	nstest.Require(t)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{
		Handler: h, ReadHeaderTimeout: time.Minute, ReadTimeout: time.Minute, WriteTimeout: time.Minute,
		MaxHeaderBytes: 8 << 10, ErrorLog: log.New(io.Discard, "", 0),
	}
	go func() { _ = s.Serve(l) }()
	t.Cleanup(func() { s.Close() })
	return func(request string) net.Conn {
		conn, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		fmt.Fprint(conn, request)
		return conn
	}
}

func request(line, body string) string {
	return fmt.Sprintf("%s HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n%s", line, len(body), body)
}

func routes() Handler {
	mux := NewServeMux()
	mux.Handle("GET /", FileServerFS(fstest.MapFS{"index.html": {Data: []byte("<p>")}, "a.js": {Data: []byte("let a")}}))
	mux.HandleFunc("GET /file/{id}", func(w ResponseWriter, r *Request) {
		w.Header().Set("Content-Type", "x/"+r.URL.Query().Get("type"))
		fmt.Fprint(w, r.Host, " ", r.PathValue("id"))
	})
	mux.HandleFunc("GET /old", func(w ResponseWriter, r *Request) { Redirect(w, r, "/new/", StatusFound) })
	mux.HandleFunc("POST /echo", func(w ResponseWriter, r *Request) {
		data, err := io.ReadAll(MaxBytesReader(w, r.Body, 4))
		if _, long := errors.AsType[*MaxBytesError](err); long {
			Error(w, "long", StatusRequestEntityTooLarge)
		} else if err != nil {
			Error(w, "short", StatusBadRequest)
		} else {
			w.Header().Set("Content-Type", "x/echo")
			_, _ = w.Write(data)
		}
	})
	return StripPrefix("/t", mux)
}

func TestAnswers(t *testing.T) {
	send := serve(t, routes())
	for sent, want := range map[string]string{
		request("GET /t/", ""):                                           "200 text/html; charset=utf-8|<p>",
		request("GET /t/a.js", ""):                                       "200 text/javascript; charset=utf-8|let a",
		request("GET /t/b.js", ""):                                       "404",
		request("GET /u/", ""):                                           "404",
		request("GET /t/file/a%20b?type=y", ""):                          "200 x/y|h a b",
		request("GET /t/file/a?type=y%0d%0aEvil:+1", ""):                 "200 x/y  Evil: 1|",
		request("GET /t/file/a/b", ""):                                   "404",
		request("GET /t/old", ""):                                        "302",
		request("PUT /t/echo", ""):                                       "405",
		request("POST /t/echo", "1234"):                                  "200 x/echo|1234",
		request("POST /t/echo", "12345"):                                 "413 text/plain; charset=utf-8|long\n",
		request("GET /t/"+strings.Repeat("x", 20000), ""):                "4",
		"hello\r\n\r\n":                                                  "400",
		"GET /t/ HTTP/1.1\r\nHost: h\r\nHost: i\r\n\r\n":                 "400",
		"POST /t/echo HTTP/1.1\r\nHost: h\r\nContent-Length: -1\r\n\r\n": "400",
		"POST /t/echo HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n": "400",
	} {
		conn := send(sent)
		_ = conn.(*net.TCPConn).CloseWrite()
		r, err := std.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Errorf("%.60q: %v", sent, err)
			continue
		}
		body, _ := io.ReadAll(r.Body)
		r.Body.Close()
		if got := fmt.Sprintf("%d %s|%s", r.StatusCode, r.Header.Get("Content-Type"), body); !strings.HasPrefix(got, want) {
			t.Errorf("%.60q: got %q, want %q", sent, got, want)
		}
	}
}

func TestABodyIsAskedForAndMustBeWhole(t *testing.T) {
	conn := serve(t, routes())("POST /t/echo HTTP/1.1\r\nHost: h\r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\n")
	in := bufio.NewReader(conn)
	if line, err := in.ReadString('\n'); !strings.Contains(line, " 100 ") {
		t.Fatal(line, err)
	}
	fmt.Fprint(conn, "12")
	_ = conn.(*net.TCPConn).CloseWrite()
	if rest, _ := io.ReadAll(in); !strings.HasSuffix(string(rest), "short\n") {
		t.Errorf("got %q", rest)
	}
}

func TestARequestEndsWithItsClient(t *testing.T) {
	begun, ended := make(chan bool), make(chan bool)
	send := serve(t, HandlerFunc(func(_ ResponseWriter, r *Request) {
		_, _ = io.ReadAll(r.Body)
		begun <- true
		select {
		case <-r.Context().Done():
			ended <- true
		case <-time.After(30 * time.Second):
			ended <- false
		}
	}))
	for _, body := range []string{"", "some"} {
		conn := send(request("POST /", body))
		<-begun
		conn.Close()
		if !<-ended {
			t.Errorf("with the body %q the handler went on waiting", body)
		}
	}
}

func TestAnAbortedResponseIsNotWhole(t *testing.T) {
	conn := serve(t, HandlerFunc(func(w ResponseWriter, _ *Request) {
		w.Header().Set("Content-Length", "20000")
		_, _ = w.Write(make([]byte, 10000))
		panic(ErrAbortHandler)
	}))(request("GET /", ""))
	r, err := std.ReadResponse(bufio.NewReader(conn), nil)
	if err == nil {
		_, err = io.ReadAll(r.Body)
		r.Body.Close()
	}
	if err == nil {
		t.Error("the client took it for whole")
	}
}

func TestImagesAreKnownAsByNetHTTP(t *testing.T) {
	for _, start := range []string{"\xff\xd8\xff\xe0", "\x89PNG\r\n\x1a\n", "GIF87a", "GIF89a.", "RIFF....WEBPVP8 ", "RIFF....WAVE", "<svg", ""} {
		got, want := DetectContentType([]byte(start)), std.DetectContentType([]byte(start))
		if got != want && strings.Contains(got+want, "image/") {
			t.Errorf("%q: got %s, want %s", start, got, want)
		}
	}
}
