//go:build router

package http

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	acceptPause = 100 * time.Millisecond // after the system has refused a connection, as for want of descriptors
	// linger is how long a client may go on sending a body that was not wanted.
	// Closing on unread bytes resets the connection, which can lose the answer.
	linger = 2 * time.Second
)

// ErrAbortHandler is what a handler panics with to break its response off.
var ErrAbortHandler = errors.New("the response is abandoned")

// A Server answers requests. Every field must be set.
type Server struct {
	Handler                                      Handler
	ReadHeaderTimeout, ReadTimeout, WriteTimeout time.Duration
	MaxHeaderBytes                               int
	ErrorLog                                     *log.Logger

	once   sync.Once
	ctx    context.Context
	cancel func()
}

func (s *Server) init() { s.ctx, s.cancel = context.WithCancel(context.Background()) }

// Serve accepts connections until Close.
func (s *Server) Serve(l net.Listener) error {
	s.once.Do(s.init)
	context.AfterFunc(s.ctx, func() { l.Close() })
	for {
		switch conn, err := l.Accept(); {
		case err == nil:
			go s.serve(conn)
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			time.Sleep(acceptPause)
		}
	}
}

// Close ends the listener and every connection.
func (s *Server) Close() error {
	s.once.Do(s.init)
	s.cancel()
	return nil
}

func (s *Server) serve(conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(s.ctx, func() { conn.Close() })()
	defer func() {
		if cause := recover(); cause != nil && cause != any(ErrAbortHandler) {
			s.ErrorLog.Print("a handler panicked: ", cause)
		}
	}()
	// A deadline cannot be set only on a closed connection, and then the next read or write fails.
	start := time.Now()
	_ = conn.SetReadDeadline(start.Add(s.ReadHeaderTimeout))
	_ = conn.SetWriteDeadline(start.Add(s.WriteTimeout))
	bounded := &io.LimitedReader{R: conn, N: int64(s.MaxHeaderBytes)}
	in := bufio.NewReader(bounded)
	if _, err := in.Peek(1); err != nil {
		return // a browser opens some ahead of need
	}
	r, err := readRequest(in)
	bounded.N = math.MaxInt64
	_ = conn.SetReadDeadline(start.Add(s.ReadTimeout))

	w := &response{conn: conn, out: bufio.NewWriter(conn), header: Header{}}
	unread := true
	switch {
	case errors.Is(err, errNoLength):
		Error(w, err.Error(), StatusLengthRequired)
	case err != nil:
		Error(w, err.Error(), StatusBadRequest)
	default:
		unread = s.handle(w, r, in)
	}
	if w.WriteHeader(StatusOK); w.out.Flush() == nil && unread {
		_ = conn.SetReadDeadline(time.Now().Add(linger))
		_, _ = io.Copy(io.Discard, conn)
	}
}

// handle reports whether the handler has left some of the body unread.
func (s *Server) handle(w *response, r *Request, in io.Reader) (unread bool) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	// Nothing follows the body, so a read after it returns when the client has gone.
	watch := func() {
		go func() {
			_, _ = io.Copy(io.Discard, in)
			cancel()
		}()
	}
	b := &body{LimitedReader: io.LimitedReader{R: in, N: r.length}, end: watch}
	if r.length == 0 {
		watch()
	} else if strings.EqualFold(r.Header.Get("Expect"), "100-continue") {
		b.begin = func() { fmt.Fprint(w.conn, "HTTP/1.1 100 Continue\r\n\r\n") }
	}
	r.ctx, r.Body, r.RemoteAddr = ctx, io.NopCloser(b), w.conn.RemoteAddr().String()
	w.bodyless = r.Method == MethodHead
	s.Handler.ServeHTTP(w, r)
	return b.N > 0
}
