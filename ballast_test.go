package clique

import (
	"testing"
	"time"
)

func TestBallastIsHeldOnlyWhileMessagesPourIn(t *testing.T) {
	b, now := ballast{size: 1000}, time.Duration(0)
	for _, phase := range []struct {
		perSecond int
		held      bool
	}{{900, false}, {1200, true}, {50_000, true}, {500, false}} {
		for range 30 {
			now += 100 * time.Millisecond
			b.follow(now, phase.perSecond/10)
		}
		if got := b.held.Cap(); got >= b.size != phase.held || got >= 2*b.size {
			t.Errorf("at %d bytes a second it holds %d", phase.perSecond, got)
		}
	}
}
