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
	left := max(p.at+pressureMemory-now, 0).Milliseconds()
	return time.Duration(int64(p.roundTrip) * left / pressureMemory.Milliseconds())
}

func (p *pressure) note(now, roundTrip time.Duration) {
	if roundTrip > p.level(now) {
		*p = pressure{roundTrip, now}
	}
}

// SetTransmissions sets how often each packet is sent on its way to everybody.
func (s *Session) SetTransmissions(n int) {
	if n != s.transmissions {
		s.transmissions, s.stale = n, true
		s.congestion.start(len(s.readers), n)
	}
}

// crowded reports whether even the smallest windows may be too much for the channel.
func (s *Session) crowded() bool { return s.transmissions > 1 || s.heavy.all().Len() > 2 }

// excess is by how much the round trips of a crowded channel are too long.
func (s *Session) excess(now time.Duration) time.Duration {
	if over := s.pressure.level(now) - overload; over > 0 && s.crowded() {
		return min(over, s.cfg.KeepAlive/3)
	}
	return 0
}

// ackDelay lets the ACKs for many senders share a datagram. Their cost grows with
// members times senders times transmissions, and in a small view they do not wait at all.
func (s *Session) ackDelay() time.Duration {
	delay := s.excess(s.congestion.now)
	senders := s.senderCount()
	if cost := senders * len(s.senders) * s.transmissions; senders > 2 && cost > 32 {
		return max(delay, min(time.Duration(cost)*50*time.Microsecond, 200*time.Millisecond))
	}
	return delay
}

// Pause is how long requests for repair gather after one has gone out. They do
// so as ACKs do, where many send much through relays or the channel is overloaded.
func (s *Session) Pause(now time.Duration) time.Duration {
	if s.excess(now) > 0 || s.transmissions > 1 && s.heavy.all().Len() > 2 {
		return s.ackDelay()
	}
	return 0
}
