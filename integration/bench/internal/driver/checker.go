//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A message is its sender (4 bytes), its sequence number (8) and the time of
// sending or 0 (8), all little-endian, then a slice of a fixed random pattern.
// The sequence number picks the slice, so a check costs one memory comparison.
const (
	headerSize = 20
	offsets    = 256
)

// A checker makes one member's messages and counts those that it receives.
type checker struct {
	self, size int
	lossy      bool // any order is allowed: even a bridge reorders when a sender changes cores
	ordered    bool // keep the digest
	pattern    []byte
	next       []uint64        // by sender
	counts     []atomic.Uint64 // by sender
	digest     atomic.Uint32   // of the order of senders

	mu        sync.Mutex
	latencies []int64
}

func newChecker(self, members, size int) *checker {
	c := &checker{
		self:    self,
		size:    size,
		pattern: make([]byte, size+offsets),
		next:    make([]uint64, members),
		counts:  make([]atomic.Uint64, members),
	}
	x := uint32(1)
	for i := range c.pattern {
		x = x*1664525 + 1013904223
		c.pattern[i] = byte(x >> 24)
	}
	return c
}

func (c *checker) body(seq uint64) []byte {
	return c.pattern[seq%offsets:][:c.size-headerSize]
}

func (c *checker) fill(msg []byte, seq uint64, stamp int64) {
	binary.LittleEndian.PutUint32(msg, uint32(c.self))
	binary.LittleEndian.PutUint64(msg[4:], seq)
	binary.LittleEndian.PutUint64(msg[12:], uint64(stamp))
	copy(msg[headerSize:], c.body(seq))
}

// check counts one message. Calls do not overlap.
func (c *checker) check(msg []byte) error {
	if len(msg) != c.size {
		return fmt.Errorf("message of %d bytes, want %d", len(msg), c.size)
	}
	from := binary.LittleEndian.Uint32(msg)
	seq := binary.LittleEndian.Uint64(msg[4:])
	stamp := int64(binary.LittleEndian.Uint64(msg[12:]))
	switch {
	case from >= uint32(len(c.next)):
		return fmt.Errorf("message from unknown sender %d", from)
	case seq != c.next[from] && !c.lossy:
		return fmt.Errorf("message %d from sender %d, want %d", seq, from, c.next[from])
	case !bytes.Equal(msg[headerSize:], c.body(seq)):
		return fmt.Errorf("message %d from sender %d is damaged", seq, from)
	}
	if stamp != 0 && int(from) != c.self {
		latency := time.Now().UnixNano() - stamp
		c.mu.Lock()
		c.latencies = append(c.latencies, latency)
		c.mu.Unlock()
	}
	if c.ordered {
		c.digest.Store((c.digest.Load() ^ (from + 1)) * 16777619)
	}
	c.next[from] = seq + 1
	c.counts[from].Add(1)
	return nil
}

func (c *checker) mark() string {
	var b strings.Builder
	fmt.Fprint(&b, time.Now().UnixNano(), c.digest.Load())
	for i := range c.counts {
		fmt.Fprint(&b, " ", c.counts[i].Load())
	}
	return b.String()
}

func (c *checker) takeLatencies() string {
	c.mu.Lock()
	taken := c.latencies
	c.latencies = nil
	c.mu.Unlock()
	return strings.Trim(fmt.Sprint(taken), "[]")
}
