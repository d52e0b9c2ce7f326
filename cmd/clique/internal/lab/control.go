package lab

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"time"
	"unicode/utf8"
)

// Limits of the control port.
const (
	maxPayload     = 8 << 10
	maxRequest     = 64 << 10 // room for a payload that is all escapes
	maxConnections = 64
	requestTime    = 5 * time.Second
)

// A request is the one message that a connection carries. Every field must be there.
type request struct {
	UUID      *string `json:"uuid"`
	Timestamp *string `json:"timestamp"`
	Source    *int64  `json:"src_uid"`
	Type      *string `json:"type"`
	Payload   *string `json:"payload"`
}

// A reply says whether the node took the request. A client need not read it.
type reply struct {
	OK    bool   `json:"ok"`
	Error string `json:"error,omitempty"`
}

func readRequest(r io.Reader) (m message, err error) {
	limited := &io.LimitedReader{R: r, N: maxRequest}
	var req request
	err = json.NewDecoder(decodeText(limited)).Decode(&req)
	wrong, isWrongType := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case err == nil:
		return req.message()
	case isWrongType && wrong.Field != "":
		return m, fmt.Errorf("%s: cannot be a JSON %s", wrong.Field, wrong.Value)
	case isWrongType:
		return m, errors.New("the message must be a JSON object")
	case limited.N == 0:
		return m, fmt.Errorf("the message is longer than %d bytes", maxRequest)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return m, fmt.Errorf("no whole message came within %v", requestTime)
	}
	return m, fmt.Errorf("the message is not JSON: %w", err)
}

func (req request) message() (m message, err error) {
	var missing []string
	need := func(name string, absent bool) {
		if absent {
			missing = append(missing, name)
		}
	}
	need("uuid", req.UUID == nil)
	need("timestamp", req.Timestamp == nil)
	need("src_uid", req.Source == nil)
	need("type", req.Type == nil)
	need("payload", req.Payload == nil)
	if missing != nil {
		return m, fmt.Errorf("the message lacks %s", strings.Join(missing, ", "))
	}
	if _, err := time.Parse(time.RFC3339, *req.Timestamp); err != nil {
		return m, fmt.Errorf("timestamp: want a time such as 2006-01-02T15:04:05Z, not %.40q", *req.Timestamp)
	}
	if *req.Source < 0 {
		return m, errors.New("src_uid: cannot be negative")
	}
	if len(*req.Payload) > maxPayload {
		return m, fmt.Errorf("payload: longer than %d bytes", maxPayload)
	}
	// No node has an id above maxNumber.
	return message{peer: int(min(*req.Source, maxNumber+1)), kind: *req.Type, payload: *req.Payload}, nil
}

// serve answers connections until l is closed, and then finishes those that it has accepted.
func serve(l net.Listener, log *slog.Logger, handle func(message) error) {
	var connections sync.WaitGroup
	defer connections.Wait()
	slots := make(chan struct{}, maxConnections)
	for {
		slots <- struct{}{}
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		connections.Go(func() {
			defer func() { <-slots }()
			if err != nil { // out of descriptors, say: holding the slot paces the retries
				log.Warn("cannot accept a connection", "error", err)
				time.Sleep(requestTime)
			} else if err := answer(conn, handle); err != nil {
				log.Warn("refused a message", "from", conn.RemoteAddr(), "error", err)
			}
		})
	}
}

func answer(conn net.Conn, handle func(message) error) error {
	defer conn.Close()
	deadline := time.Now().Add(requestTime)
	if err := errors.Join(conn.SetReadDeadline(deadline), conn.SetWriteDeadline(deadline.Add(time.Second))); err != nil {
		return err
	}
	m, err := readRequest(conn)
	if err == nil {
		err = handle(m)
	}
	r := reply{OK: err == nil}
	if err != nil {
		r.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(r) // the client may have gone
	return err
}

// Send gives one message to the control port at addr, as from the node source,
// or from no node if that is negative. It fails if the node refuses the message.
func Send(ctx context.Context, addr string, source int, kind, payload string) error {
	if !utf8.ValidString(payload) || len(payload) > maxPayload {
		return usagef("the payload must be at most %d bytes of UTF-8", maxPayload)
	}
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return usagef("the address must be HOST:PORT, not %q", addr)
	}
	if source < 0 {
		source = maxNumber + 1
	}
	ctx, cancel := context.WithTimeout(ctx, 2*requestTime)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return fmt.Errorf("no node answers: %w", err)
	}
	context.AfterFunc(ctx, func() { conn.Close() })

	req := request{new(newUUID()), new(time.Now().UTC().Format(time.RFC3339Nano)), new(int64(source)), &kind, &payload}
	// No line end: a node that closes with a byte unread resets the connection, reply and all.
	data, err := json.Marshal(req)
	if err == nil {
		_, err = conn.Write(data)
	}
	if err != nil {
		return err
	}
	var r reply
	switch err := json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&r); {
	case errors.Is(err, io.EOF):
		return nil // the protocol does not require a reply
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("no reply from %s: %w", addr, ctx.Err())
	case err != nil:
		return fmt.Errorf("%s is not a lab node: %w", addr, err)
	case !r.OK:
		return fmt.Errorf("refused: %s", r.Error)
	}
	return nil
}

// newUUID returns one of version 4.
func newUUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
