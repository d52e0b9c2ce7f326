package airtime

import "time"

const (
	loadPeriod = 250 * time.Millisecond
	// busyRate, in bytes a second, is a quarter of the slowest Wi-Fi. Below it
	// there is little air to be saved, and nothing is measured.
	busyRate = 32 << 10
	// burst is the bytes of our own that make a period busy.
	burst   = busyRate / int64(time.Second/loadPeriod)
	busyFor = time.Second
)

// load meters the room's traffic on an interface. Copies of one packet count once.
type load struct {
	since               time.Duration
	all, multicast, own int64 // bytes since then

	busyUntil     time.Duration
	copied        bool  // in the last period, most of it went by unicast
	multicastRate int64 // bytes a second in the last period
}

func (l *load) add(size int, multicast bool) {
	l.all += int64(size)
	if multicast {
		l.multicast += int64(size)
	}
}

// addOwn reports whether these bytes complete a burst.
func (l *load) addOwn(size int) bool {
	l.own += int64(size)
	return l.own >= burst && l.own-int64(size) < burst
}

// roll begins a new period if the last is over, and reports whether it did.
func (l *load) roll(now time.Duration) bool {
	if now-l.since < loadPeriod {
		return false
	}
	elapsed := (now - l.since).Milliseconds()
	if l.all*1000/elapsed >= busyRate {
		l.busyUntil = now + busyFor
	}
	l.copied, l.multicastRate = l.multicast < l.all/2, l.multicast*1000/elapsed
	l.since, l.all, l.multicast, l.own = now, 0, 0, 0
	return true
}

func (l *load) busy(now time.Duration) bool { return now < l.busyUntil }

// multicastCostsAtMost is the time for so many bytes at the rate that multicast
// has just been seen to carry. It is a bound that needs no measurement.
func (l *load) multicastCostsAtMost(size int) time.Duration {
	return time.Duration(size) * time.Second / time.Duration(max(l.multicastRate, 1))
}
