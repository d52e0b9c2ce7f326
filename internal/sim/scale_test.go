package sim

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

// The simulator itself refuses any datagram above link.MaxDatagram.
func TestFullRoom(t *testing.T) {
	w := New(Config{})
	for i := range wire.MaxMembers {
		w.Start(fmt.Sprintf("somebody-%d@a-host-with-a-long-name", i))
	}
	must(t, w.Settle(5*time.Second))
	t.Logf("%d members in one view after %v and %d frames", wire.MaxMembers, w.Now(), w.Net.Frames)
	for i, m := range w.Members {
		w.After(time.Duration(i)*ms, func() { m.Send(100, Options{Total: i%16 == 0}) })
	}
	w.Run(300 * ms)
	must(t, w.Settle(time.Second))

	var log bytes.Buffer
	w.Trace = &log
	still := unchanged(t, w.Members...)
	extra := w.Start("extra")
	w.Run(time.Second)
	if still(); !strings.Contains(log.String(), `extra logs msg="cannot join: the room is full"`) {
		t.Errorf("the member beyond the limit was not told:\n%s", &log)
	}
	w.Trace = nil
	w.Members[7].Leave()
	must(t, w.Finish(3*time.Second))
	if n := len(extra.View().Members); n != wire.MaxMembers {
		t.Errorf("the freed place was not taken: %d members", n)
	}
}
