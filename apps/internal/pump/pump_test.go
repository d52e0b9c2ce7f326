package pump

import (
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

var errDone = errors.New("done")

// A doubler answers each of its own messages with two, until it has sent them all.
type doubler struct {
	sent, read, total int
	out               []Message
}

func (d *doubler) Handle(_ time.Duration, ev clique.Event) {
	if m, ok := ev.(*clique.Message); ok && m.Data[0] == byte(d.read) {
		d.read++
	}
	d.out = append(d.out, Message{Options: clique.Options{To: "departed"}})
	for i := 0; i < 2 && d.sent < d.total; i++ {
		data := make([]byte, 1<<20)
		data[0] = byte(d.sent)
		d.out, d.sent = append(d.out, Message{Data: data}), d.sent+1
	}
}

func (d *doubler) Tick(time.Duration) (out []Message, deadline time.Duration, err error) {
	if d.read == d.total {
		err = errDone
	}
	out, d.out = d.out, nil
	return out, Never, err
}

func TestRepliesBeyondTheWindowArriveInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, err := clique.Join(t.Context(), "pump", clique.Config{Network: cliquetest.NewNetwork().Host("a")})
		if err != nil {
			t.Fatal(err)
		}
		defer g.Close()
		stuck := time.AfterFunc(time.Minute, func() { g.Close() })
		defer stuck.Stop()
		d := &doubler{total: 40}
		if err := Run(t.Context(), g, d, nil, slog.New(slog.DiscardHandler)); !errors.Is(err, errDone) {
			t.Errorf("read %d of %d: %v", d.read, d.total, err)
		}
	})
}
