package session

import (
	"sort"
	"time"

	"github.com/clique-mesh/clique/internal/wire"
)

const maxHistory = 2 * wire.MaxWindow

// A sending is one packet that carried data, a probe or an ACK.
type sending struct {
	serial uint32
	at     time.Duration

	// Up to and with it: the bytes sent, and the packets sequenced in each stream.
	total, ordinary, bulk uint64
}

// A history is the sendings that a reader may yet speak of.
type history struct {
	total    uint64 // bytes sent
	sendings []sending
	oldest   int // sendings before this index are dead
}

func (h *history) record(sent sending, bytes int) {
	h.total += uint64(bytes)
	sent.total = h.total
	if last := len(h.sendings) - 1; last >= h.oldest && h.sendings[last].serial == sent.serial {
		h.sendings[last] = sent
		return
	}
	h.oldest = max(h.oldest, len(h.sendings)-maxHistory)
	if h.oldest > len(h.sendings)/2 {
		h.sendings, h.oldest = h.sendings[:copy(h.sendings, h.sendings[h.oldest:])], 0
	}
	h.sendings = append(h.sendings, sent)
}

// forget drops the sendings that every reader is past.
func (h *history) forget(passed uint64) {
	for h.oldest < len(h.sendings) && h.sendings[h.oldest].total < passed {
		h.oldest++
	}
}

// lookup returns the last sending at or before a serial.
func (h *history) lookup(serial uint32) (sending, bool) {
	live := h.sendings[h.oldest:]
	i := sort.Search(len(live), func(i int) bool { return wire.Later(live[i].serial, serial) })
	if i == 0 {
		return sending{}, false
	}
	return live[i-1], true
}

// lookupPacket returns the sending that brought a stream to n packets.
func (h *history) lookupPacket(bulk bool, n uint64) (sending, bool) {
	live := h.sendings[h.oldest:]
	count := func(i int) uint64 {
		if bulk {
			return live[i].bulk
		}
		return live[i].ordinary
	}
	i := sort.Search(len(live), func(i int) bool { return count(i) >= n })
	if i == 0 || i == len(live) { // the first may have come long after
		return sending{}, false
	}
	return live[i], true
}
