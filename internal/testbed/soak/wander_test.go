package soak

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestWanderersComeAndGoAndEndUpBack(t *testing.T) {
	for hosts, want := range map[int]int{2: 1, 7: 1, 24: 6} {
		plan := planner{rand.New(rand.NewPCG(1, 0)), hosts, []kind{wander}}
		for range 100 {
			round := plan.round()
			var now time.Duration
			away, since := map[int]bool{}, map[int]time.Duration{}
			for _, s := range round {
				host := s.fault.sets[0][0]
				if began, moved := since[host]; away[host] != s.end || moved && (now-began < 2*time.Second || now-began > 10*time.Second) {
					t.Fatalf("host %d is away=%t from %v to %v, and then returns=%t", host, away[host], began, now, s.end)
				}
				away[host], since[host] = !s.end, now
				now += s.wait
			}
			for host := range away {
				if away[host] {
					t.Fatalf("host %d never returns", host)
				}
			}
			if got := wanderersOf(round); len(got) != want {
				t.Fatalf("of %d hosts, %v wander", hosts, got)
			}
		}
	}
}

func TestLatencyAmongTheSteady(t *testing.T) {
	const wanderer = 2
	r := newRecorder(time.Now().Add(-2*time.Hour), 3)
	end := r.wandering([]int{wanderer})
	r.wandered.from -= time.Hour
	r.delivery(0, wanderer, 50*time.Minute)
	r.delivery(wanderer, 0, 50*time.Minute)
	r.delivery(0, 1, 90*time.Minute) // sent before the round
	r.delivery(0, 1, time.Minute)
	end()
	r.delivery(1, 0, 30*time.Minute) // held up beyond the round
	r.delivery(1, 0, 0)              // sent after it
	if h := r.finish().amongSteady; h.count != 2 || h.max != 30*time.Minute {
		t.Errorf("%d deliveries count, the slowest after %v", h.count, h.max)
	}
}
