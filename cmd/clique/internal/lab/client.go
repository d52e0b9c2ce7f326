package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"
	"unicode/utf8"
)

// errNoNode means that nothing listens at a control port.
var errNoNode = errors.New("no node answers")

// A Command is one message for a control port.
type Command struct {
	Address       string
	From          int // the node to speak as, or negative for none
	Type, Payload string
	Logger        *slog.Logger // gets the message at level Info; nil is silent
}

// Send fails if the node refuses the command. It prints the answer to STATUS.
func (c Command) Send(ctx context.Context, out io.Writer) error {
	s, err := c.ask(ctx)
	if s == nil {
		return err
	}
	return emit(out, false, s)
}

func checkPayload(payload string) error {
	if !utf8.ValidString(payload) || len(payload) > maxPayload {
		return usagef("the payload must be at most %d bytes of UTF-8", maxPayload)
	}
	return nil
}

func (c Command) ask(ctx context.Context) (*status, error) {
	if err := checkPayload(c.Payload); err != nil {
		return nil, err
	}
	if _, _, err := net.SplitHostPort(c.Address); err != nil {
		return nil, usagef("the address must be HOST:PORT, not %q", c.Address)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*requestTime)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.Address)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errNoNode, err)
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	if err := c.write(conn); err != nil {
		return nil, err
	}
	var r reply
	switch err := json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(&r); {
	case errors.Is(err, io.EOF): // the protocol does not require a reply
	case err != nil && ctx.Err() != nil:
		return nil, fmt.Errorf("no reply from %s: %w", c.Address, ctx.Err())
	case err != nil:
		return nil, fmt.Errorf("%s is not a lab node: %w", c.Address, err)
	case !r.OK:
		return nil, fmt.Errorf("refused: %s", r.Error)
	}
	return r.Status, nil
}

func (c Command) write(conn net.Conn) error {
	if c.From < 0 {
		c.From = maxNumber + 1
	}
	req := request{new(newUUID()), new(time.Now().UTC().Format(time.RFC3339Nano)), new(int64(c.From)), &c.Type, &c.Payload}
	if c.Logger != nil {
		c.Logger.Info("sent", "id", *req.UUID, "from", nodeName(c.From), "to", c.Address, "type", shorten(c.Type), "payload", shorten(c.Payload))
	}
	// No line end: a node that closes with a byte unread resets the connection, reply and all.
	data, err := json.Marshal(req)
	if err == nil {
		_, err = conn.Write(data)
	}
	return err
}
