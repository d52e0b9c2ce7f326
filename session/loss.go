package session

// Loss is the share of the others' packets that has lately failed to reach this member.
func (s *Session) Loss() float64 { return float64(s.loss) / lossScale }

// A lossRate is a moving average over about 64 packets, in fixed point.
type lossRate int

const lossScale = 1 << 16

func (l *lossRate) observe(lost uint32) {
	for range min(lost, 8) { // an outage is not a lossy link
		*l += (lossScale - *l) / 64
	}
	*l -= (*l + 63) / 64
}
