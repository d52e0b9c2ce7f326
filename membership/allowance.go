package membership

import "time"

const (
	// spacingUnit keeps the frames of all members to about a third of one 6 Mbit/s channel.
	spacingUnit = 1200 * time.Microsecond
	burst       = 2 // packets beyond the first that need not wait
)

// An allowance spaces this member's packets where others must relay them.
//
// No window holds membership back, and most of its frames draw others. On a mesh
// that shares one channel they could fill it alone. Every round would then time
// out in the queue, and the retries would keep it full.
type allowance struct {
	spacing time.Duration // 0 without relays
	spentAt time.Duration // last
	freeAt  time.Duration // all that is spent has been earned again
}

// SetTransmissions sets how often each packet is sent on its way to everybody. That
// is its cost, and it also stands for the number of those who send, in whatever view.
func (m *Membership) SetTransmissions(n int) {
	a := &m.allowance
	// Where round trips are short the channel has room, and Progress leaves no time for more.
	if a.spacing = time.Duration(n*(n-1)) * spacingUnit; a.spacing > m.cfg.FailAfter/16 {
		a.spacing = min(a.spacing, max(m.cfg.FailAfter/16, 2*m.cfg.Transport.RoundTrip(m.view.Self)), m.cfg.FailAfter/4)
	}
}

// stagger is jitter for a frame that one member sends for all. Through relays, the first takes longer to silence the rest.
func (m *Membership) stagger(each time.Duration) time.Duration {
	return m.jitter(each + m.allowance.spacing/4)
}

// mayPut is due for a frame, and spends the allowance. All that is due at one time shares a packet.
func (m *Membership) mayPut(now, at time.Duration) bool {
	a := &m.allowance
	if a.spacing == 0 || now == a.spentAt {
		return m.due(now, at)
	}
	if !m.due(now, max(at, a.freeAt-burst*a.spacing)) {
		return false
	}
	a.spentAt, a.freeAt = now, max(a.freeAt, now)+a.spacing
	return true
}
