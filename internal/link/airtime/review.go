package airtime

import (
	"time"

	"github.com/clique-mesh/clique/internal/link/pace"
)

// Costs are the time that the channel takes for one full datagram.
//
// An attempt asks the cheapest questions first, and ends as soon as the copies
// cannot win: does everybody answer by unicast, what does one copy cost, what
// does a multicast cost, and what do the other copies cost?

// leastCost is the least that a copy is believed to take. Radios and hosts hand
// over several datagrams at once, which makes a fast train look faster still.
const leastCost = 150 * time.Microsecond

// Attempts are paid for by our own traffic, in bytes, so they stay a small share of it.
const (
	firstWait   = 8 << 10 // for each neighbour
	shortWait   = 128 << 10
	longestWait = 2 << 20
)

// Times in steps, of which FailAfter has 28.
const (
	checkEvery = 4
	checkHolds = 12 // so a blocked path is given up long before its member is
	checkTries = 8

	copyEvery      = 56
	multicastEvery = 240 // its train is the dear one
	trainTries     = 6
	trainTimeout   = 2
)

// Tick reviews the choice, and sends what it takes to measure.
func (c *Chooser) Tick(now time.Duration, link Link) {
	c.reviewAt = pace.Never
	c.load.roll(now)
	c.expire(now)
	if c.state == resting {
		if !c.load.busy(now) || !c.mayAttempt() {
			c.warmUp(now, link)
			return
		}
		c.forgetOld(now)
	}
	switch {
	case !c.load.busy(now), len(c.neighbours) == 0, now-c.crowded < c.cfg.FailAfter,
		c.state == resting && c.isFast(), link.HasHiddenListener(now):
		c.state = resting
		return
	case c.state == resting:
		c.state = measuring
	}
	if !c.pays() || !c.check(now, link) || !c.measure(now, link) {
		c.giveUp()
		return
	}
	c.reviewAt = now + c.step
	if c.state = measuring; c.isKnown(now) {
		c.state, c.due = copying, 0
		c.announce(true)
	}
}

// warmUp sends each neighbour its first check ahead of a burst of ours. That makes
// the host resolve the address, which takes a second more if a full queue loses the request.
func (c *Chooser) warmUp(now time.Duration, link Link) {
	if c.load.own < burst || now-c.crowded < c.cfg.FailAfter {
		return
	}
	for i := range c.neighbours {
		if n := &c.neighbours[i]; !n.warm {
			c.sendCheck(now, n, link)
		}
	}
}

// mayAttempt reports whether our traffic has paid for an attempt. The first is free
// where others have found unicast cheaper: our acknowledgements set their pace.
func (c *Chooser) mayAttempt() bool {
	return c.sent >= c.due && (c.load.copied || c.sent >= firstWait*len(c.neighbours))
}

// forgetOld clears the way for an attempt. Recent costs stand, so traffic that
// comes in bursts is not measured for each.
func (c *Chooser) forgetOld(now time.Duration) {
	c.multicast.forget(now - multicastEvery*c.step)
	for i := range c.neighbours {
		n := &c.neighbours[i]
		n.check.forget(now - checkHolds*c.step)
		n.train.forget(now - copyEvery*c.step)
	}
}

// copiesCost adds up the copies. Those not yet measured count as the mean of the others.
func (c *Chooser) copiesCost() (sum time.Duration, measured int) {
	for i := range c.neighbours {
		if g := &c.neighbours[i].train; g.known {
			sum, measured = sum+max(g.cost, leastCost), measured+1
		}
	}
	if measured == 0 {
		return leastCost * time.Duration(len(c.neighbours)), 0
	}
	return sum * time.Duration(len(c.neighbours)) / time.Duration(measured), measured
}

func (c *Chooser) multicastCost() time.Duration {
	cost := c.load.multicastCostsAtMost(c.cfg.Room)
	if c.multicast.known {
		cost = min(cost, c.multicast.cost)
	}
	return cost
}

// isFast reports whether multicast is carrying more than any copies could.
func (c *Chooser) isFast() bool {
	return withMargin(leastCost*time.Duration(len(c.neighbours))) >= c.load.multicastCostsAtMost(c.cfg.Room)
}

// withMargin is what the copies count as until they are chosen, so that a close race does not flap.
func withMargin(cost time.Duration) time.Duration { return cost * 4 / 3 }

// pays reports whether the copies may be cheaper, for all that is known.
func (c *Chooser) pays() bool {
	copies, _ := c.copiesCost()
	if c.state != copying {
		copies = withMargin(copies)
	}
	return copies < c.multicastCost()
}

func (c *Chooser) reaches(now time.Duration, n *Neighbour) bool {
	return n.check.known && now-n.check.at < checkHolds*c.step
}

func (c *Chooser) reachesAll(now time.Duration) bool {
	for i := range c.neighbours {
		if !c.reaches(now, &c.neighbours[i]) {
			return false
		}
	}
	return true
}

func (c *Chooser) isKnown(now time.Duration) bool {
	_, measured := c.copiesCost()
	return measured == len(c.neighbours) && c.multicast.known && c.reachesAll(now)
}

// check keeps asking the neighbours whether our unicast arrives, and reports
// false if one does not answer. That may be a firewall, or a release that knows no trains.
func (c *Chooser) check(now time.Duration, link Link) (ok bool) {
	for i := range c.neighbours {
		n := &c.neighbours[i]
		timeout := c.step
		if !n.check.known { // the tries outlast a slow resolution of its address
			timeout *= time.Duration(min(n.check.tries, 4))
		}
		if !n.check.isDue(now, checkEvery*c.step, timeout) {
			continue
		}
		if n.check.tries == checkTries {
			return false
		}
		c.sendCheck(now, n, link)
		if n.check.tries%4 == 2 {
			// Its answer to this opens a stateful firewall on its side, as the above
			// has on ours. It must prove nothing, so it carries no token.
			link.Multicast(now, c.frame(part{n.Node, 0, 0, 1}, false))
		}
	}
	return true
}

func (c *Chooser) sendCheck(now time.Duration, n *Neighbour, link Link) {
	n.warm = true
	// A path may lose only large datagrams, so the check is as large as the copies that it vouches for.
	full := n.train.known && now-c.sentLarge < checkHolds*c.step
	link.Unicast(now, n.Addr, c.frame(part{n.Node, n.check.ask(now, c.cfg.Rand), 0, 1}, full))
}

// measure sends the trains that are due, and reports false if one stays unanswered.
func (c *Chooser) measure(now time.Duration, link Link) (ok bool) {
	if !c.reachesAll(now) {
		return true
	}
	_, measured := c.copiesCost()
	if measured > 0 && c.multicast.isDue(now, multicastEvery*c.step, trainTimeout*c.step) {
		timer := c.neighbours[c.cfg.Rand.IntN(len(c.neighbours))].Node
		return c.sendTrain(now, &c.multicast, timer, func(frames []byte) { link.Multicast(now, frames) })
	}
	asked := c.neighbours
	if measured == 0 {
		asked = asked[:1]
	} else if !c.multicast.known {
		return true
	}
	for i := range asked {
		n := &asked[i]
		if n.train.isDue(now, copyEvery*c.step, trainTimeout*c.step) &&
			!c.sendTrain(now, &n.train, n.Node, func(frames []byte) { link.Unicast(now, n.Addr, frames) }) {
			return false
		}
	}
	return true
}

func (c *Chooser) sendTrain(now time.Duration, g *gauge, timer uint32, send func(frames []byte)) (ok bool) {
	if g.tries == trainTries {
		return false
	}
	token := g.ask(now, c.cfg.Rand)
	for i := range uint8(trainLength) {
		send(c.frame(part{timer, token, i, trainLength}, i > 0))
	}
	return true
}

func (c *Chooser) frame(p part, full bool) []byte {
	room := 0
	if full {
		room = c.cfg.Room
	}
	c.scratch = p.append(c.scratch[:0], room)
	return c.scratch
}

// Answer takes the body of a timing frame, and reports whether it was well formed.
func (c *Chooser) Answer(now time.Duration, node uint32, body []byte) (ok bool) {
	t, ok := parseTiming(body)
	n := c.find(node)
	if !ok || n == nil {
		return ok
	}
	switch {
	case n.check.awaits(t.token):
		n.check.settle(now, 0)
	case n.train.awaits(t.token):
		n.train.sample(now, t.gap, n.train.known)
	case c.multicast.awaits(t.token):
		c.multicast.sample(now, t.gap, true)
	default:
		return true
	}
	if n.heard = now; c.state != resting {
		c.reviewAt = now
	}
	return true
}

// overhear takes our own timing of a neighbour's multicast train. A channel has
// one rate for multicast, so that spares us a train of our own.
func (c *Chooser) overhear(now, gap time.Duration) {
	if !c.multicast.known || now-c.multicast.at >= multicastEvery*c.step/2 {
		c.multicast.sample(now, gap, true)
	}
}

// giveUp ends an attempt, or the copying. Where a single copy costs about as much
// as a multicast there is plainly one rate. Any other failure may have been chance.
func (c *Chooser) giveUp() {
	c.due = min(max(4*c.due, shortWait), longestWait)
	if copies, measured := c.copiesCost(); measured > 0 && 2*copies > c.multicastCost()*time.Duration(len(c.neighbours)) && !c.multicast.known {
		c.due = longestWait
	}
	c.announce(false)
	c.state, c.sent, c.multicast = resting, 0, gauge{}
	for i := range c.neighbours {
		c.neighbours[i].train = gauge{}
	}
}

func (c *Chooser) announce(copying bool) {
	if copying == c.announced {
		return
	}
	if c.announced = copying; copying {
		copies, _ := c.copiesCost()
		c.cfg.Logger.Info("unicast takes less airtime than multicast; using it while busy",
			"neighbours", len(c.neighbours), "unicast", copies, "multicast", c.multicast.cost)
	} else {
		c.cfg.Logger.Info("unicast is no longer cheaper, or does not reach everybody; using multicast")
	}
}
