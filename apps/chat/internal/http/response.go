//go:build router

package http

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"
)

// A ResponseWriter takes a handler's answer.
type ResponseWriter interface {
	Header() Header
	WriteHeader(status int)
	Write([]byte) (int, error)
}

// A response ends where its connection does. Its writer remembers an error.
type response struct {
	conn     net.Conn
	out      *bufio.Writer
	header   Header
	started  bool
	bodyless bool
}

func (w *response) Header() Header { return w.header }

func (w *response) WriteHeader(status int) {
	if w.started {
		return
	}
	w.started = true
	fmt.Fprintf(w.out, "HTTP/1.1 %d \r\nConnection: close\r\n", status)
	for name, values := range w.header {
		for _, value := range values {
			fmt.Fprintf(w.out, "%s: %s\r\n", name, strings.ReplaceAll(strings.ReplaceAll(value, "\r", " "), "\n", " "))
		}
	}
	fmt.Fprint(w.out, "\r\n")
}

func (w *response) Write(p []byte) (int, error) {
	if w.WriteHeader(StatusOK); w.bodyless {
		return len(p), nil
	}
	return w.out.Write(p)
}

// A ResponseController moves the deadlines of one request.
type ResponseController struct{ w ResponseWriter }

// NewResponseController returns the controller of w.
func NewResponseController(w ResponseWriter) ResponseController { return ResponseController{w} }

// SetReadDeadline sets the time by which the body must have been read.
func (c ResponseController) SetReadDeadline(t time.Time) error {
	if w, ok := c.w.(*response); ok {
		return w.conn.SetReadDeadline(t)
	}
	return errors.ErrUnsupported
}

// SetWriteDeadline sets the time by which the response must have been written.
func (c ResponseController) SetWriteDeadline(t time.Time) error {
	if w, ok := c.w.(*response); ok {
		return w.conn.SetWriteDeadline(t)
	}
	return errors.ErrUnsupported
}

// Error answers with a status and a line of text.
func Error(w ResponseWriter, text string, status int) {
	w.Header().Del("Content-Length")
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	fmt.Fprintln(w, text)
}

// NotFound answers that there is no such thing.
func NotFound(w ResponseWriter, _ *Request) { Error(w, "404 page not found", StatusNotFound) }

// Redirect sends the client to an absolute path.
func Redirect(w ResponseWriter, _ *Request, path string, status int) {
	w.Header().Set("Location", path)
	w.WriteHeader(status)
}

// DetectContentType knows the four kinds of image that the page shows, by their first bytes.
func DetectContentType(data []byte) string {
	switch s := string(data[:min(len(data), 14)]); {
	case strings.HasPrefix(s, "\xff\xd8\xff"):
		return "image/jpeg"
	case strings.HasPrefix(s, "\x89PNG\r\n\x1a\n"):
		return "image/png"
	case strings.HasPrefix(s, "GIF87a"), strings.HasPrefix(s, "GIF89a"):
		return "image/gif"
	case len(s) == 14 && s[:4] == "RIFF" && s[8:] == "WEBPVP":
		return "image/webp"
	}
	return "application/octet-stream"
}
