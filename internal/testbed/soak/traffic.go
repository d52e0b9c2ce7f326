package soak

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/rig"
)

const (
	// largeEvery is how many messages there are to one of a random larger size.
	largeEvery = 50
	// progressEvery is the number of samples between two lines of progress.
	progressEvery = 10
)

// feed has members send at random moments, so that sends fall between the
// deliveries and view changes of others in every way.
func (r *run) feed(ctx context.Context) {
	if r.cfg.Rate == 0 {
		return
	}
	random := rand.New(rand.NewPCG(r.cfg.Seed, 1))
	mean := float64(time.Second) / (r.cfg.Rate * float64(r.cfg.Nodes))
	for next := time.Now(); ctx.Err() == nil; {
		if time.Since(next) > time.Second {
			next = time.Now() // do not make up for a calm phase
		}
		next = next.Add(time.Duration(min(random.ExpFloat64()*mean, float64(time.Hour))))
		select {
		case <-time.After(time.Until(next)):
		case <-ctx.Done():
			return
		}
		host, size := random.IntN(r.cfg.Nodes), r.cfg.Size
		if random.IntN(largeEvery) == 0 && r.cfg.MaxSize > size {
			size += 1 + random.IntN(r.cfg.MaxSize-size)
		}
		r.mu.Lock()
		if m := r.members[host]; !r.calm && m != nil && m.Staying() {
			r.record.send(m.Send(size))
		}
		r.mu.Unlock()
	}
}

// watch samples the rig and the processes every second, and shows progress.
func (r *run) watch(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for n := 1; ; n++ {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		r.sample()
		if n%progressEvery == 0 {
			fmt.Fprintln(r.cfg.Progress, r.record.progress(r.cfg.Duration))
		}
	}
}

func (r *run) sample() {
	var memory []uint64
	for _, m := range r.cluster.Running() {
		if rss, err := rig.RSS(m.Pid()); err == nil { // it may just have ended
			memory = append(memory, rss)
		}
	}
	own, _ := rig.RSS(os.Getpid())
	if air, err := r.rig.Sent(); err == nil {
		r.record.sample(air, memory, own)
	}
}
