package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

// More packets than keep the path full would only wait in memory, at every member.
const (
	usefulFlight  = 2048                 // packets from all senders, on a path of no length
	fastestPacket = 8 * time.Microsecond // a longer path holds one more for each of these: 1.2 Gbit/s
)

// flight is how many packets of an origin may be on their way to this member, while so many
// of them are unread. A reader that lags thus slows a sender long before its credit stops it.
func (s *Session) flight(origin, unread int) int {
	senders := max(s.active.all.And(s.others).Len(), 1)
	path := s.ackDelay()
	if base := s.readers[s.view.Sender(origin)].delay.base(); base != timer.Never {
		path += base
	}
	useful := usefulFlight
	if s.heavy.all.Has(s.view.Self) { // our own packets take the other half
		useful /= 2
	}
	useful = (useful + int(path/fastestPacket)) / senders
	return min(max(useful-unread, useful/8), s.cfg.Inbox.Buffer()/senders, wire.MaxWindow)
}
