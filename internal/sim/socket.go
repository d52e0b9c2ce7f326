package sim

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link"
)

const (
	socketBuffer = 512 // datagrams that wait for a member
	readBatch    = 64  // of those, how many it takes between two steps
)

// An arrival is a datagram in a member's socket.
type arrival struct {
	*Datagram
	at time.Duration
}

func (m *Member) receive(d *Datagram) {
	if len(m.socket) == socketBuffer {
		return
	}
	if m.socket = append(m.socket, arrival{d, m.w.now}); m.Host.WakeAfter == 0 {
		m.readSocket()
	} else if len(m.socket) == 1 {
		m.w.After(m.Host.WakeAfter, m.readSocket)
	}
}

// readSocket empties the socket, unless the member is paused.
func (m *Member) readSocket() {
	for len(m.socket) > 0 && !m.paused {
		n := min(len(m.socket), readBatch)
		m.batch = m.batch[:0]
		for _, a := range m.socket[:n] {
			m.batch = append(m.batch, link.Datagram{Data: a.Data, Path: a.Path, Waited: m.w.now - a.at})
		}
		m.socket = slices.Delete(m.socket, 0, n)
		m.arrive(m.batch...)
	}
}

// arrive hands the stack copies of some datagrams, since it may overwrite them.
func (m *Member) arrive(batch ...link.Datagram) {
	if m.stopped {
		return
	}
	m.scratch = m.scratch[:0]
	for i, d := range batch {
		m.scratch = append(m.scratch, d.Data...)
		batch[i].Data = m.scratch[len(m.scratch)-len(d.Data):]
	}
	m.Stack.Receive(m.now(), batch...)
	m.step()
}
