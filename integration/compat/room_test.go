package compat

import (
	"context"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

func TestMixedRoom(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *version) {
		for name, password := range map[string]string{"open": "", "private": "correct horse"} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				newMixedRoom(t, password).play(old)
			})
		}
	})
}

func (r *mixedRoom) play(old *version) {
	// Hosts 0 to 2 run the release, and 3 to 5 today's tree.
	for host := range r.members {
		r.start(host, []*version{old, today}[host/3])
	}
	r.gather(0, 1, 2, 3, 4, 5)
	stop := r.chatter()

	r.t.Log("a large message from each version")
	r.KeepTogether(r.members...)
	r.members[0].Send(1 << 20)
	r.members[3].Send(1 << 20)
	r.gather(0, 1, 2, 3, 4, 5)

	r.t.Log("a split between the versions, so that each side is free to speak its own")
	r.split([]int{0, 1, 2}, []int{3, 4, 5})
	r.t.Log("a split across the versions")
	r.split([]int{0, 3, 4}, []int{1, 2, 5})

	r.t.Log("a crash of each version in the middle of a large message, and a restart as the other")
	r.KeepTogether(r.on(1, 2, 3, 4, 5)...)
	r.crash(0)
	r.gather(1, 2, 3, 4, 5)
	r.start(0, today)
	r.gather(0, 1, 2, 3, 4, 5)
	r.KeepTogether(r.on(0, 1, 2, 4, 5)...)
	r.crash(3)
	r.start(3, old)
	r.gather(0, 1, 2, 3, 4, 5)

	r.t.Log("a member of each version leaves")
	r.KeepTogether(r.on(0, 2, 3, 5)...)
	for _, m := range r.on(1, 4) {
		m.Leave()
		r.await(m.Gone)
	}
	r.gather(0, 2, 3, 5)
	stop()
	survivors := r.on(0, 2, 3, 5)
	r.await(func() error { return r.Settled(survivors...) })
	must(r.t, r.Finish(survivors...))
}

// A mixedRoom is six members at 10% loss, all judged by the checker.
type mixedRoom struct {
	*cluster.Cluster
	t        *testing.T
	rig      *rig.Rig
	password string
	members  []*cluster.Member // the latest of each host
	talking  sync.Mutex        // held to keep the chatter silent
}

func newMixedRoom(t *testing.T, password string) *mixedRoom {
	network, err := rig.New(rig.Config{Hosts: 6, Loss: 10})
	must(t, err)
	t.Cleanup(network.Close)
	c := cluster.New(cluster.Config{Rig: network, Room: "compat"})
	t.Cleanup(func() {
		defer c.Close()
		if t.Failed() {
			dir, err := os.MkdirTemp("", "clique-logs") //nolint:usetesting // it must outlast the test
			must(t, err)
			must(t, c.SaveLogs(dir))
			t.Log("logs are in", dir)
		}
	})
	return &mixedRoom{Cluster: c, t: t, rig: network, password: password, members: make([]*cluster.Member, len(network.Hosts))}
}

// start runs a member. On every second host it sends in total order.
func (r *mixedRoom) start(host int, v *version) {
	var err error
	r.members[host], err = r.Start(host, cluster.Options{Binary: v.program(r.t, "clique"), Password: r.password, Total: host%2 == 1})
	must(r.t, err)
}

func (r *mixedRoom) on(hosts ...int) (members []*cluster.Member) {
	for _, host := range hosts {
		members = append(members, r.members[host])
	}
	return members
}

func (r *mixedRoom) await(missing func() error) {
	r.t.Helper()
	must(r.t, r.Await(r.t.Context(), patience, missing))
}

// gather waits until these hosts are in one view, and have delivered all that was sent in it.
func (r *mixedRoom) gather(hosts ...int) {
	r.t.Helper()
	members := r.on(hosts...)
	r.await(func() error { return cluster.OneView(members...) })
	r.talking.Lock()
	defer r.talking.Unlock()
	for _, m := range members {
		m.Send(check.MinPayload)
	}
	r.await(func() error { return r.Settled(members...) })
}

func (r *mixedRoom) split(side, other []int) {
	r.t.Helper()
	r.KeepTogether()
	must(r.t, r.rig.Split(side...))
	r.gather(side...)
	r.gather(other...)
	must(r.t, r.rig.Heal())
	r.gather(slices.Concat(side, other)...)
}

func (r *mixedRoom) crash(host int) {
	victim := r.members[host]
	victim.Send(100)
	sent, _ := victim.Progress()
	victim.Send(1 << 20)
	r.await(func() error { return victim.Echoed(sent) })
	victim.Kill()
}

// chatter keeps all running members talking until stop, so that faults catch messages in flight.
func (r *mixedRoom) chatter() (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		pace := time.NewTicker(50 * time.Millisecond)
		defer pace.Stop()
		for n := 0; ctx.Err() == nil; n++ {
			r.talking.Lock()
			for _, m := range r.Running() {
				m.Send([]int{100, 100, 100, 5000}[n%4])
			}
			r.talking.Unlock()
			<-pace.C
		}
	})
	return func() { cancel(); wg.Wait() }
}
