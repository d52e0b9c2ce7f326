package link

import "time"

const (
	windowWords = 32
	// windowSize is how far a datagram may lag behind its sender's newest.
	windowSize = (windowWords - 1) * 64
)

// A window tells a sender's new sequence numbers from those already seen.
// Numbers never wrap. The zero window has seen none.
type window struct {
	moved time.Duration // when it last admitted one; the caller keeps this
	top   uint32
	seen  [windowWords]uint64 // a ring, in which top's word is the newest

	// Numbers up to floor are overdue. It trails the top by one or two periods.
	floor, nextFloor uint32
	raised           time.Duration
}

// overdue reports whether seq was overtaken more than a period ago, so that a
// datagram which we missed cannot be played to us much later.
func (w *window) overdue(now, period time.Duration, seq uint32) bool {
	if now-w.raised >= period {
		w.floor, w.nextFloor, w.raised = w.nextFloor, w.top, now
		if now-w.moved >= period {
			w.floor = w.top
		}
	}
	return seq <= w.floor
}

// stale reports whether seq is too old to tell.
func (w *window) stale(seq uint32) bool { return seq < w.top && w.top-seq > windowSize }

// admit records seq and reports whether it is certainly new.
func (w *window) admit(seq uint32) bool {
	if w.stale(seq) {
		return false
	}
	if seq > w.top {
		for i := range min(seq/64-w.top/64, windowWords) {
			w.seen[(seq/64-i)%windowWords] = 0
		}
		w.top = seq
	}
	word, bit := &w.seen[seq/64%windowWords], uint64(1)<<(seq%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}
