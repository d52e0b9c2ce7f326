package soak

import (
	"math"
	"time"
)

const (
	// A histogram's buckets are 9% wide, from 10 µs to three hours.
	bucketsPerDoubling = 8
	shortestLatency    = 10 * time.Microsecond

	// maxPoints bounds a series. It is even.
	maxPoints = 600
)

// A histogram counts durations in constant memory.
type histogram struct {
	buckets [30 * bucketsPerDoubling]uint64
	count   uint64
	max     time.Duration
}

func (h *histogram) add(d time.Duration) {
	i := int(math.Ceil(bucketsPerDoubling * math.Log2(max(1, float64(d)/float64(shortestLatency)))))
	h.buckets[min(i, len(h.buckets)-1)]++
	h.count++
	h.max = max(h.max, d)
}

func (h *histogram) merge(other *histogram) {
	for i, n := range other.buckets {
		h.buckets[i] += n
	}
	h.count += other.count
	h.max = max(h.max, other.max)
}

// quantile rounds up to the end of a bucket.
func (h *histogram) quantile(q float64) time.Duration {
	rank, seen := uint64(math.Ceil(q*float64(h.count))), uint64(0)
	for i, n := range h.buckets {
		if seen += n; seen >= rank {
			return min(h.max, time.Duration(float64(shortestLatency)*math.Exp2(float64(i)/bucketsPerDoubling)))
		}
	}
	return h.max
}

// A point is what happened in one stretch of time.
type point struct {
	from, to time.Duration
	samples  int

	sent, frames, bytes uint64
	latency             histogram // one entry for each delivery to another member

	// Resident memory, at its highest: of the largest and the median member, and of the soak.
	largest, median, own uint64
}

func (p *point) merge(later *point) {
	p.to = later.to
	p.samples += later.samples
	p.sent += later.sent
	p.frames += later.frames
	p.bytes += later.bytes
	p.latency.merge(&later.latency)
	p.largest, p.median, p.own = max(p.largest, later.largest), max(p.median, later.median), max(p.own, later.own)
}

func (p *point) perSecond(n uint64) float64 { return float64(n) / (p.to - p.from).Seconds() }

// A series covers a run of any length. When it is full it halves its resolution.
type series []point

func (s *series) add(p *point) {
	points := *s
	if n := len(points); n > 1 && points[n-1].samples < points[0].samples {
		points[n-1].merge(p)
		return
	}
	if len(points) == maxPoints {
		for i := range maxPoints / 2 {
			points[i] = points[2*i]
			points[i].merge(&points[2*i+1])
		}
		*s = points[:maxPoints/2]
	}
	*s = append(*s, *p)
}

func (s series) total() *point {
	var sum point
	for i := range s {
		sum.merge(&s[i])
	}
	return &sum
}
