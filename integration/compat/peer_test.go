package compat

import (
	"fmt"
	"testing"

	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
)

// Both versions call each through firewalls. A member of the other version, in
// another room, gets the called host's unicast and hands it over.
func TestMixedRoomWithoutMulticast(t *testing.T) {
	firewall := fmt.Sprintf(`table inet wall { chain in { type filter hook input priority 0; policy drop
		iif lo accept; ct state established accept; udp dport %d accept; }; }`, udp.DefaultPort)
	eachRelease(t, func(t *testing.T, old *version) {
		for name, v := range map[string]struct{ called, other *version }{"the release is called": {old, today}, "today is called": {today, old}} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				r := newMixedRoom(t, "")
				must(t, r.rig.BlockMulticast(true))
				must(t, r.rig.SetLoss(0)) // the called member leaves too soon to repeat its addresses
				for _, host := range r.rig.Hosts[:3] {
					_, err := host.Run("nft", firewall)
					must(t, err)
				}
				r.start(0, v.called)
				r.gather(0)
				others := cluster.New(cluster.Config{Rig: r.rig, Room: "another", Binary: v.other.program(t, "clique")})
				defer others.Close()
				other, err := others.Start(0, cluster.Options{})
				must(t, err)
				r.await(func() error { return cluster.OneView(other) })

				for i, v := range []*version{old, today} {
					r.members[i+1], err = r.Start(i+1, cluster.Options{Binary: v.program(t, "clique"), Args: []string{"--peer", r.rig.Hosts[0].IPv4.String()}})
					must(t, err)
					r.gather([]int{0, 1, 2}[:i+2]...)
				}
				r.members[0].Leave()
				r.await(r.members[0].Gone)
				r.gather(1, 2)
				must(t, r.Finish(r.on(1, 2)...))
			})
		}
	})
}
