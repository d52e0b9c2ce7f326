//go:build router

package http

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"
)

// A Header holds the fields of a request or a response.
type Header = textproto.MIMEHeader

// A Request is what a client asks.
type Request struct {
	Method     string
	URL        *url.URL
	Host       string
	Header     Header
	Body       io.ReadCloser
	RemoteAddr string

	ctx      context.Context
	length   int64
	wildcard struct{ name, value string }
}

// NewRequestWithContext makes a request to pass to a handler.
func NewRequestWithContext(ctx context.Context, method, target string, body io.Reader) (*Request, error) {
	u, err := url.Parse(target)
	if err != nil {
		return nil, err
	}
	return &Request{Method: method, URL: u, Host: u.Host, Header: Header{}, Body: io.NopCloser(body), ctx: ctx}, nil
}

// Context ends when the client has gone, or the server closes.
func (r *Request) Context() context.Context { return r.ctx }

// WithContext returns a copy with another context.
func (r *Request) WithContext(ctx context.Context) *Request {
	other := *r
	other.ctx = ctx
	return &other
}

// PathValue is what the wildcard of that name has matched.
func (r *Request) PathValue(name string) string {
	if name != r.wildcard.name {
		return ""
	}
	return r.wildcard.value
}

var (
	errMalformed = errors.New("the request is not HTTP/1")
	errNoLength  = errors.New("this server takes a body only with a Content-Length")
)

// readRequest reads up to the body (RFC 9112, sections 3 to 6). The caller bounds in.
func readRequest(in *bufio.Reader) (*Request, error) {
	text := textproto.NewReader(in)
	line, err := text.ReadLine()
	words := strings.Split(line, " ")
	if err != nil || len(words) != 3 || words[2] != "HTTP/1.1" && words[2] != "HTTP/1.0" {
		return nil, errMalformed
	}
	r := &Request{Method: words[0]}
	if r.URL, err = url.ParseRequestURI(words[1]); err != nil {
		return nil, errMalformed
	}
	if r.Header, err = text.ReadMIMEHeader(); err != nil || len(r.Header["Host"]) > 1 || len(r.Header["Content-Length"]) > 1 {
		return nil, errMalformed
	}
	if r.Host = r.URL.Host; r.Host == "" {
		r.Host = r.Header.Get("Host")
	}
	if r.Header["Transfer-Encoding"] != nil {
		return nil, errNoLength
	}
	if field := r.Header["Content-Length"]; field != nil {
		length, err := strconv.ParseUint(field[0], 10, 63)
		if err != nil {
			return nil, errMalformed
		}
		r.length = int64(length)
	}
	return r, nil
}

// A body is the rest of a request.
type body struct {
	io.LimitedReader
	begin, end func() // each called once at most
}

func (b *body) Read(p []byte) (int, error) {
	if b.N == 0 {
		return 0, io.EOF
	}
	if b.begin != nil {
		b.begin()
		b.begin = nil
	}
	n, err := b.LimitedReader.Read(p)
	if b.N == 0 {
		b.end()
	} else if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

// A MaxBytesError says that a body is longer than allowed.
type MaxBytesError struct{ Limit int64 }

func (*MaxBytesError) Error() string { return "the request's body is too large" }

// MaxBytesReader reads up to limit bytes, and fails if there are more.
func MaxBytesReader(_ ResponseWriter, r io.Reader, limit int64) io.Reader {
	return &maxBytesReader{io.LimitedReader{R: r, N: limit + 1}, limit}
}

type maxBytesReader struct {
	io.LimitedReader
	limit int64
}

func (r *maxBytesReader) Read(p []byte) (int, error) {
	n, err := r.LimitedReader.Read(p)
	if r.N == 0 {
		return max(n-1, 0), &MaxBytesError{r.limit}
	}
	return n, err
}
