package udp

import (
	"errors"
	"math/bits"
	"slices"
	"time"
)

const (
	// The watcher ticks on the wall clock's seconds, so that the members on one host act together.
	tick = time.Second
	// Where the system reports no changes, every tick scans. One change tends to
	// bring another, so for a minute after it scans are pollQuickly apart.
	pollQuickly = 250 * time.Millisecond
	// slowTicks is the time between the scans that only catch what was missed.
	slowTicks = 60
	// quietTicks is how long a host may be without a network before that is logged.
	quietTicks = 2
	// settle lets a burst of changes end, and bounds the rate of scans.
	settle = 25 * time.Millisecond
	// neverHeard is the silence of a new segment: too long for a quick rejoin.
	neverHeard = slowTicks
	// Quick rejoins are rationed, because a room with a long failure time is often silent.
	rejoinBurst     = 10
	rejoinsByMinute = 2
	// rejoinGap is how long a member stays out of its groups, so that the others on its host are out too.
	rejoinGap = 20 * time.Millisecond
)

// watch follows the host's network until Close. After Start, it alone changes the table.
func (c *Carrier) watch() {
	changes := make(chan struct{}, 1)
	notified := !c.cfg.portable && notifyChanges(c.life, &c.tasks, changes)
	nudge(changes) // for whatever happened since Open
	timer := time.NewTimer(untilTick())
	defer timer.Stop()
	var poll <-chan time.Time
	pollUntil := 0
	for ticks := 1; ; {
		scan, changed := false, false
		select {
		case <-c.life.Done():
			return
		case <-c.peers.changed:
			changed = true
		case <-changes:
			scan = c.pause(settle)
		case <-poll:
			scan = true
		case <-timer.C:
			slow := time.Now().Round(tick).Unix()%slowTicks == 0
			scan = !c.rejoin(slow) || slow || !notified
			changed = c.reviewStandby(c.now())
			if ticks++; ticks > quietTicks && len(c.table.Load().segments) == 0 && len(c.cfg.Peers) == 0 {
				c.warnings.add(waiting, "", errNoSegment)
			}
			timer.Reset(untilTick())
		}
		if scan && c.rescan() {
			changed, pollUntil = true, ticks+slowTicks
		}
		if poll = nil; !notified && ticks < pollUntil {
			poll = time.After(pollQuickly)
		}
		if changed {
			c.attach()
		}
		c.listen()
	}
}

var errNoSegment = errors.New("no interface is usable; clique doctor tells why")

func untilTick() time.Duration {
	now := time.Now()
	return now.Round(tick).Add(tick).Sub(now)
}

// pause waits, and reports false if the carrier closed meanwhile.
func (c *Carrier) pause(d time.Duration) bool {
	select {
	case <-c.life.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// rejoin leaves and joins the groups of silent segments, which makes the host
// report them again to a snooping bridge that has forgotten it. That happens 2,
// 4, 8... seconds after an interface falls silent, and then once a minute. A
// segment that hears other hosts is left alone, so a healthy room pays nothing.
// The result is false if a membership was lost.
func (c *Carrier) rejoin(slow bool) bool {
	segments := c.table.Load().segments
	for _, s := range segments {
		if s.silence++; s.heardRemote.Swap(false) {
			s.silence = 0
		}
	}
	if slow {
		c.rejoins = max(c.rejoins-rejoinsByMinute, 0)
	}
	var due []*segment
	othersOnHost := false
	for _, s := range segments {
		// The link uses one family of an interface, so the other's silence means little.
		silence := s.silence
		if other := c.table.Load().byIndex(s.ifi.Index, !s.IPv6); other != nil {
			silence = min(silence, other.silence)
		}
		quick := silence >= 2 && silence < neverHeard && bits.OnesCount(uint(silence)) == 1 && c.rejoins < rejoinBurst
		if (quick || slow && s.silence >= neverHeard) && !s.ifi.Loopback() {
			due = append(due, s)
			othersOnHost = s.heardLocal.Swap(false) || othersOnHost
			s.leave()
		}
	}
	if len(due) > 0 && !slow {
		c.rejoins++
	}
	// A host reports a group only when its first socket joins.
	if othersOnHost {
		c.pause(rejoinGap)
	}
	lost := slices.DeleteFunc(due, c.join)
	return len(lost) == 0
}
