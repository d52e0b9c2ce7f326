package membership

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// lookFor allows for a call and its answer that each wait for a Wi-Fi beacon.
	lookFor       = 700 * time.Millisecond
	lookForAtMost = 4 * time.Second
	maxStrangers  = 32
)

// discovery is a member's first look for others.
type discovery struct {
	started, done bool
	since         time.Duration
	strangers     []uint64 // heard, and not yet in our view
	refused       bool     // we have said that the room is full
}

// Start lets the member merge with others.
func (m *Membership) Start(now time.Duration) {
	m.discovery.started, m.discovery.since = true, now
	m.startCall(now)
	m.wake(now)
}

// Discovered reports whether the member has looked for others and merged with those that it heard.
func (m *Membership) Discovered() bool { return m.discovery.done }

func (d *discovery) hear(incarnation uint64) {
	if !d.done && len(d.strangers) < maxStrangers && !slices.Contains(d.strangers, incarnation) {
		d.strangers = append(d.strangers, incarnation)
	}
}

func (d *discovery) install(v *wire.View) {
	d.strangers = slices.DeleteFunc(d.strangers, func(s uint64) bool { return v.Index(s) >= 0 })
}

func (d *discovery) update(m *Membership, now time.Duration) {
	if d.started && !d.done {
		looked := len(m.view.Members) > 1 || m.due(now, d.since+lookFor)
		d.done = looked && len(d.strangers) == 0 || m.due(now, d.since+lookForAtMost)
	}
}
