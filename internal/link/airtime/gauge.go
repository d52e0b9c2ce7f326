package airtime

import (
	"math/rand/v2"
	"time"
)

// A gauge is one measured cost, and the question that renews it.
type gauge struct {
	known    bool
	cost, at time.Duration
	doubted  time.Duration // a sample that waits for a second one

	// The token is unguessable, so an answer shows that the question arrived
	// where it was sent. It stays the same for all tries: answers may be slow.
	token uint64
	tries int
	asked time.Duration
}

// isDue reports whether to ask: because the cost is old, or the last try has timed out.
func (g *gauge) isDue(now, every, timeout time.Duration) bool {
	if g.tries > 0 {
		return now-g.asked >= timeout
	}
	return !g.known || g.doubted > 0 || now-g.at >= every
}

func (g *gauge) ask(now time.Duration, r *rand.Rand) (token uint64) {
	if g.tries == 0 {
		g.token = r.Uint64() | 1
	}
	g.tries, g.asked = g.tries+1, now
	return g.token
}

func (g *gauge) awaits(token uint64) bool { return g.tries > 0 && token == g.token }

// sample takes an answer. Other traffic, or a pause in either host, stretches a
// train. So with wary, a cost far above the last is measured again, and the lower counts.
func (g *gauge) sample(now, cost time.Duration, wary bool) {
	switch {
	case g.doubted > 0:
		g.settle(now, min(cost, g.doubted))
	case wary && cost > 2*max(g.cost, leastCost):
		g.doubted, g.tries = cost, 0
	default:
		g.settle(now, cost)
	}
}

func (g *gauge) settle(now, cost time.Duration) { *g = gauge{known: true, cost: cost, at: now} }

// forget drops any open question, and a cost from before a time.
func (g *gauge) forget(before time.Duration) {
	if g.tries, g.doubted = 0, 0; g.at < before {
		*g = gauge{}
	}
}
