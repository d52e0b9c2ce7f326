package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	longestPoll = 400 * time.Millisecond
	// leastPatience outlasts the hiccups of a busy host, whose socket would overflow if we went on without it.
	leastPatience = 80 * time.Millisecond
)

// polling is the state of a sender that waits for its readers.
//
// A reader that lets a few round trips pass while another answers is quiet. It
// may be gone, and it takes the failure time to decide that. Meanwhile the others
// set the pace. It counts again as soon as it shows that it hears us.
type polling struct {
	retry  timer.Retry
	lastAt time.Duration

	awaited uint64        // bytes that we had sent when the wait began
	dueAt   time.Duration // when those who have not confirmed them are quiet
	quiet   wire.Set
	quietAt time.Duration // when the latest of them became so
}

func (s *Session) awaitReaders(now time.Duration) {
	s.polling.awaited, s.polling.dueAt = s.congestion.total, now+2*(s.roundTrip+s.ackDelay())+leastPatience
}

// pollLaggards asks for the acknowledgements that a waiting sender lacks, and returns the next deadline.
func (s *Session) pollLaggards(now time.Duration, waiting bool, out *wire.Packer) time.Duration {
	p := &s.polling
	if !waiting {
		p.retry.Stop()
		s.congestion.idle()
		return timer.Never
	}
	s.settle()
	if wait := s.roundTrip + s.ackDelay() + time.Millisecond; !p.retry.Running() {
		p.retry.Start(now+wait, wait, longestPoll)
		s.awaitReaders(now)
	}
	if p.retry.Fire(now) {
		// The longer the quiet have been so, the less often they are asked.
		laggards, _ := s.laggards()
		if !laggards.Minus(p.quiet).Empty() || now-p.lastAt >= min(p.lastAt-p.quietAt+leastPatience, s.cfg.KeepAlive) {
			s.Poll(now, out)
		}
	}
	return min(p.retry.Deadline(), p.dueAt)
}

func (s *Session) passOverQuiet(now time.Duration) {
	p := &s.polling
	if !p.retry.Running() || now < p.dueAt {
		return
	}
	var late wire.Set
	counted := s.others.Minus(p.quiet)
	for i := range counted.All() {
		if s.readers[i].passed < p.awaited {
			late.Add(i)
		}
	}
	switch late {
	case wire.Set{}:
		p.dueAt = timer.Never
	case counted: // if nobody answers, the fault is ours or the channel's, and sending more would not help
		s.awaitReaders(now)
	default:
		p.quiet, p.quietAt, p.dueAt, s.stale = p.quiet.Or(late), now, timer.Never, true
	}
}

// laggards returns who owes an acknowledgement or credit, and the origins that a PROBE lists for it.
func (s *Session) laggards() (members, origins wire.Set) {
	for _, st := range s.streams {
		for i := range st.laggards().All() {
			members.Add(i)
			origins.Add(st.originOf(i))
		}
	}
	for i := range s.others.Minus(members).All() {
		if s.readers[i].passed < s.congestion.total {
			members.Add(i)
			origins.Add(i)
		}
	}
	return members, origins
}

// Poll asks at once for the acknowledgements and credit that are outstanding.
func (s *Session) Poll(now time.Duration, out *wire.Packer) {
	_, origins := s.laggards()
	if origins.Empty() {
		return
	}
	s.summarize(out)
	wire.Probe{Members: origins}.Put(out)
	s.record(now, out, 0)
	s.polling.lastAt = now
	s.tail.at = timer.Never // the summary has announced it, and the probes repeat
}
