package session

import "time"

// pressure follows the round trips of the senders that meet a queue. Where those
// are very long the channel is overloaded, and ACKs and requests are part of the load.
type pressure struct {
	roundTrip time.Duration
	at        time.Duration
}

const pressureMemory = 2 * time.Second

// level falls evenly from the last peak.
func (p *pressure) level(now time.Duration) time.Duration {
	return p.roundTrip / 16 * (16 * max(p.at+pressureMemory-now, 0) / pressureMemory)
}

func (p *pressure) note(now, roundTrip time.Duration) {
	if roundTrip > p.level(now) {
		*p = pressure{roundTrip, now}
	}
}

// SetTransmissions sets how often each packet is sent on its way to everybody.
func (s *Session) SetTransmissions(n int) { s.transmissions = n }

// ackDelay lets the ACKs for many senders share a datagram. Their cost grows with
// members times senders times transmissions, and in a small view they do not wait at all.
func (s *Session) ackDelay() time.Duration {
	delay := min(max(s.pressure.level(s.congestion.now)-overload, 0), s.cfg.KeepAlive/3)
	senders := s.senderCount()
	if cost := senders * len(s.senders) * s.transmissions; senders > 2 && cost > 32 {
		return max(delay, min(time.Duration(cost)*50*time.Microsecond, 200*time.Millisecond))
	}
	return delay
}

// Pause is how long requests for repair gather after one has gone out. They do
// so as ACKs do, where many send much through relays or the channel is overloaded.
func (s *Session) Pause(now time.Duration) time.Duration {
	if s.pressure.level(now) > overload || s.transmissions > 1 && s.heavy.all().Len() > 2 {
		return s.ackDelay()
	}
	return 0
}
