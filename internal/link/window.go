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

	overdue horizon // a datagram that we missed cannot be played to us much later
	past    horizon // a copy of an old datagram says nothing of the path that it took
}

// A horizon trails a window's top. It reaches a number no sooner than one period
// after that was the top, and within three.
type horizon struct {
	at, next uint32
	raised   time.Duration
}

func (h *horizon) follow(w *window, now, period time.Duration) {
	if now-h.raised >= period {
		h.at, h.next, h.raised = h.next, w.top, now
		if now-w.moved >= period {
			h.at = w.top
		}
	}
}

// age brings the horizons up to date. Call it before admit.
func (w *window) age(now, failAfter time.Duration) {
	w.overdue.follow(w, now, failAfter)
	w.past.follow(w, now, failAfter/4)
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
