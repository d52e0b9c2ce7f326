package cliquetest

import "time"

const (
	headers = 42 // bytes that Ethernet, IPv4 and UDP add to a datagram
	maxWait = 500 * time.Millisecond
)

// A channel is the medium that all hosts share. It carries one datagram at a time.
type channel struct {
	rate      int // bits a second; 0 is unlimited
	busyUntil time.Time
}

// transmit returns when the last bit of a datagram has left, unless the queue is full.
func (c *channel) transmit(now time.Time, size int) (left time.Time, ok bool) {
	if c.rate == 0 {
		return now, true
	}
	wait := max(c.busyUntil.Sub(now), 0)
	if wait > maxWait {
		return time.Time{}, false
	}
	c.busyUntil = now.Add(wait + time.Duration(size+headers)*8*time.Second/time.Duration(c.rate))
	return c.busyUntil, true
}
