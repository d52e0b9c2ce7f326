package cluster

import (
	"slices"
	"time"
)

// How many send times a running member keeps at least, and an ended one at most.
const (
	timedSends      = 1 << 14
	timedSendsEnded = 1 << 8
)

// sendTimes remembers when a member's latest messages were sent.
type sendTimes struct {
	forgotten uint64
	at        []time.Duration
}

func (s *sendTimes) add(t time.Duration) {
	if s.at = append(s.at, t); len(s.at) == 2*timedSends {
		s.keep(timedSends)
	}
}

func (s *sendTimes) count() uint64 { return s.forgotten + uint64(len(s.at)) }

func (s *sendTimes) shrink() { s.keep(timedSendsEnded) }

func (s *sendTimes) keep(n int) {
	drop := max(0, len(s.at)-n)
	s.forgotten += uint64(drop)
	s.at = slices.Clone(s.at[drop:])
}

// of returns the time of message n, or else that of the nearest known one.
func (s *sendTimes) of(n uint64) time.Duration {
	if len(s.at) == 0 {
		return 0
	}
	i := max(n, s.forgotten+1) - s.forgotten - 1
	return s.at[min(i, uint64(len(s.at)-1))]
}
