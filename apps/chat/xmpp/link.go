package xmpp

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"time"

	"mellium.im/xmpp"
)

const (
	pingEvery = 20 * time.Second
	stallWait = 3 * pingEvery // for the server to send or take anything

	// maxToken bounds one tag or text. It is six times the 512 KiB that servers
	// commonly let through, which is what escaping can make of them.
	maxToken = 3 << 20
)

var errHugeToken = errors.New("the server sent more than 3 MiB in one piece")

// A socket is a connection with deadlines. It is an io.ByteReader, so an XML decoder
// reads no further than its last token, and a token's size can be bounded.
type socket struct {
	net.Conn
	in   *bufio.Reader
	left int // bytes that the current token may still take
}

func newSocket(conn net.Conn) *socket {
	return &socket{Conn: conn, in: bufio.NewReader(conn), left: maxToken}
}

func (s *socket) ReadByte() (byte, error) {
	if s.left--; s.left < 0 {
		return 0, errHugeToken
	}
	if s.in.Buffered() == 0 {
		_ = s.SetReadDeadline(time.Now().Add(stallWait)) // if it fails, so does the read
	}
	b, err := s.in.ReadByte()
	if errors.Is(err, io.EOF) {
		err = errStreamEnded // a decoder would call it a syntax error
	}
	return b, err
}

func (s *socket) Write(b []byte) (int, error) {
	_ = s.SetWriteDeadline(time.Now().Add(stallWait)) // if it fails, so does the write
	return s.Conn.Write(b)
}

// A link is one connection to the server, from the handshake on.
// Only the gateway's loop writes to it.
type link struct {
	session *xmpp.Session
	sock    *socket
	out     *bufio.Writer // keeps its first error, for flush to find

	release func() bool // undoes closeAfter

	requests chan *request // closed when the link fails
	err      error         // why, once requests is closed
}

func newLink(session *xmpp.Session, sock *socket) *link {
	l := &link{session: session, sock: sock, out: bufio.NewWriter(sock), requests: make(chan *request, 16)}
	go l.read()
	return l
}

func (l *link) read() {
	defer close(l.requests)
	for in := newReader(l.sock); ; {
		var req *request
		if req, l.err = in.next(); l.err != nil {
			return
		}
		l.requests <- req
	}
}

func (l *link) send(s *reply) { _, _ = l.out.Write(s.encode()) }

func (l *link) flush() error { return l.out.Flush() }

// closeAfter bounds how long a stalled server can delay the end, once ctx is over.
func (l *link) closeAfter(ctx context.Context, wait time.Duration) {
	l.release = context.AfterFunc(ctx, func() { time.AfterFunc(wait, func() { l.sock.Close() }) })
}

// close ends the stream properly if it still can, and waits for the reader.
func (l *link) close() {
	if l.flush() == nil {
		_ = l.session.Close() // the socket closes anyway
	}
	l.sock.Close()
	if l.release != nil {
		l.release()
	}
	for range l.requests { // nobody is left to answer them
	}
}
