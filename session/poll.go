package session

import (
	"time"

	"github.com/clique-mesh/clique/internal/timer"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	longestPoll   = 400 * time.Millisecond
	samplingTries = 2
	// leastPatience outlasts the hiccups of a busy host, whose socket would overflow if we went on without it.
	leastPatience = 80 * time.Millisecond
)

// polling is the state of a sender that waits for its readers.
//
// A reader that lets a few round trips pass while another answers is quiet. It
// may be gone, and it takes the failure time to decide that. Meanwhile the others
// set the pace. It counts again as soon as it shows that it hears us.
type polling struct {
	waiting bool
	tries   int
	askedAt time.Duration // when the wait began, or its last try
	lastAt  time.Duration // when all laggards were last asked

	watching bool          // for readers that do not confirm
	since    time.Duration // all that we had sent by this time
	quiet    wire.Set
	quietAt  time.Duration // when the latest of them became so
}

// The deadlines follow the estimates as they are now, for a wait may begin before a queue has shown.

func (s *Session) pollAt() time.Duration {
	wait := s.roundTrip + s.ackDelay() + time.Millisecond
	for i := 1; i < s.polling.tries && wait < longestPoll; i++ {
		wait = min(wait*3/2, longestPoll)
	}
	return s.polling.askedAt + wait
}

func (s *Session) patienceEnds() time.Duration {
	if p := &s.polling; p.waiting && p.watching {
		return p.since + 2*(s.roundTrip+s.ackDelay()) + leastPatience*time.Duration(min(s.transmissions, 4))
	}
	return timer.Never
}

// pollLaggards asks for the acknowledgements that a waiting sender lacks, and returns the next deadline.
func (s *Session) pollLaggards(now time.Duration, waiting bool, out *wire.Packer) time.Duration {
	p, c := &s.polling, &s.congestion
	if !waiting {
		p.waiting, c.limited = false, false
		return timer.Never
	}
	s.settle()
	if !p.waiting {
		p.waiting, p.tries, p.askedAt, p.watching = true, 0, now, false
	}
	// While the window waits for its pace or for the sample, there is no need to hear from all.
	unanswered := int64(c.total-c.leading) >= int64(c.size())-c.worthOpening()
	sampling := now < c.paceAt() && c.beyond() < 0 || unanswered && c.sampling() && p.tries < samplingTries
	if !sampling && !p.watching && c.passed < c.total { // also for one that counts again, and may not catch up
		p.watching, p.since = true, now
	}
	if now >= s.pollAt() {
		p.askedAt = now
		switch {
		case !sampling:
			if p.tries++; s.worthPolling(now) {
				s.Poll(now, out)
			}
		case unanswered:
			p.tries++
			s.summarize(out)
			s.sample(now, out)
		}
	}
	return min(s.pollAt(), s.patienceEnds(), c.deadline())
}

// worthPolling spares the quiet: the longer they have been so, the less often they are asked.
func (s *Session) worthPolling(now time.Duration) bool {
	p := &s.polling
	laggards, _ := s.laggards()
	return !laggards.Minus(p.quiet).Empty() || now-p.lastAt >= min(p.lastAt-p.quietAt+leastPatience, s.cfg.KeepAlive)
}

func (s *Session) passOverQuiet(now time.Duration) {
	if now < s.patienceEnds() {
		return
	}
	var late wire.Set
	p := &s.polling
	counted := s.others.Minus(p.quiet)
	for i := range counted.All() {
		if s.readers[i].passed < s.congestion.total {
			late.Add(i)
		}
	}
	switch late {
	case wire.Set{}:
		p.watching = false
	case counted: // if nobody answers, the fault is ours or the channel's, and sending more would not help
		p.since = now
	default:
		p.watching, p.quiet, p.quietAt, s.stale = false, p.quiet.Or(late), now, true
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
