package lab

import (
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

	Status *status `json:"status,omitempty"`
}

// A status is the answer to STATUS.
type status struct {
	Node  int    `json:"node"`
	Room  string `json:"room"`
	View  string `json:"view"`
	Nodes []int  `json:"nodes"` // in that view
}

func (s status) String() string {
	return fmt.Sprintf("node %d is %v", s.Node, event{Event: "view", Nodes: s.Nodes})
}

// A handler takes a request. It returns a status only if that was asked for.
type handler func(envelope) (*status, error)

func readRequest(r io.Reader) (m envelope, err error) {
	limited := &io.LimitedReader{R: r, N: maxRequest}
	var req request
	err = json.NewDecoder(decodeText(limited)).Decode(&req)
	wrong, isWrongType := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case err == nil:
		return req.envelope()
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

func (req request) envelope() (m envelope, err error) {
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
	return envelope{ID: *req.UUID, From: int(min(*req.Source, maxNumber+1)), Type: *req.Type, Payload: *req.Payload}, nil
}

// serve answers connections until l is closed, and then finishes those that it has accepted.
func serve(l net.Listener, log *slog.Logger, handle handler) {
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

func answer(conn net.Conn, handle handler) error {
	defer conn.Close()
	deadline := time.Now().Add(requestTime)
	if err := errors.Join(conn.SetReadDeadline(deadline), conn.SetWriteDeadline(deadline.Add(time.Second))); err != nil {
		return err
	}
	var r reply
	m, err := readRequest(conn)
	if err == nil {
		r.Status, err = handle(m)
	}
	if r.OK = err == nil; !r.OK {
		r.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(r) // the client may have gone
	return err
}
