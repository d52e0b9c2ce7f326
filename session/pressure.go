package session

import "time"

// Where the round trips of senders that meet a queue are very long, the channel
// is overloaded, and ACKs and requests are part of the load.

// relayJitter is how much each relay may add to the lowest round trip without a queue.
const relayJitter = 10 * time.Millisecond

// allowance is the delay that is no sign of a queue on the way to a reader. As in Swift, the wait for
// a busy host is kept apart: flight bounds that, and smaller windows would only cost the host more wake-ups.
// Such a host also loses its processor where no socket can tell, so its longest wait of late counts.
func (s *Session) allowance(now time.Duration, r *reader) time.Duration {
	waited := s.waited.level(now) + r.waited.level(now)
	if s.congestion.packets() > 2*minWindow { // a large window could build a queue behind that excuse
		waited = min(waited, s.cfg.KeepAlive/2)
	}
	return time.Duration(s.transmissions-1)*relayJitter + waited
}

// SetTransmissions sets how often each packet is sent on its way to everybody.
func (s *Session) SetTransmissions(n int) {
	if n != s.transmissions {
		s.transmissions, s.stale = n, true
		s.congestion.start(len(s.readers), n)
	}
}

// crowded reports whether even the smallest windows may be too much for the channel.
func (s *Session) crowded() bool { return s.transmissions > 1 || s.heavy.count > 2 }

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
	if s.excess(now) > 0 || s.transmissions > 1 && s.heavy.count > 2 {
		return s.ackDelay()
	}
	return 0
}
