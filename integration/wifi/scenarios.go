//go:build linux

package main

import (
	"errors"
	"fmt"
	"time"
)

// A scenario is a network, and what a room goes through on it.
type scenario struct {
	name, about string
	chain       bool // each radio hears only the next; otherwise all hear all
	setUp       func(n *network) error
	members     []int // the stations that run Clique; the last is the one that gets lost
	relays      bool  // Clique must relay, for the network below does not
	story       func(r *room) error
}

var everybody = []int{0, 1, 2, 3}

var scenarios = []scenario{
	{
		name: "mesh", about: "an 802.11s chain that forwards",
		chain: true, setUp: recipe(meshRecipe), members: everybody, story: loseAndRegain,
	}, {
		name: "mesh-relayed", about: "an 802.11s chain that does not forward",
		chain: true, setUp: recipe(meshRecipe + noForwardingRecipe), members: everybody, relays: true, story: loseAndRegain,
	}, {
		name: "batman", about: "batman-adv over that chain, with only link-local addresses",
		chain: true, setUp: batman(noLoopAvoidanceRecipe+forceFloodRecipe, false), members: everybody, story: loseAndRegain,
	}, {
		name: "batman-restart", about: "batman-adv that tracks listeners, with IPv4; the room leaves and starts again at once",
		chain: true, setUp: batman(noLoopAvoidanceRecipe, true), members: everybody, story: restart,
	}, {
		name: "ap", about: "three clients of an access point that is no member",
		setUp: accessPoint(hostapdConf), members: everybody[1:], story: loseAndRegain,
	}, {
		name: "ap-isolated", about: "an access point that isolates its three clients, and is a member",
		setUp: accessPoint(hostapdConf + isolationConf), members: everybody, relays: true, story: loseAndRegain,
	},
}

func recipe(script string) func(*network) error {
	return func(n *network) error { return n.everywhere(script) }
}

func batman(extra string, ipv4 bool) func(*network) error {
	return func(n *network) error {
		err := n.everywhere(meshRecipe + noForwardingRecipe + batmanRecipe + extra)
		for i := 0; ipv4 && i < stations; i++ {
			err = errors.Join(err, n.sh(i, fmt.Sprintf("ip address add 198.18.0.%d/24 dev bat0", i+1)))
		}
		return err
	}
}

// accessPoint makes station 0 one. The addresses stand in for DHCP.
func accessPoint(conf string) func(*network) error {
	return func(n *network) error {
		err := errors.Join(n.write("hostapd.conf", conf), n.write("wpa_supplicant.conf", supplicantConf))
		for i := range stations {
			script := clientRecipe
			if i == 0 {
				script = accessPointRecipe
			}
			err = errors.Join(err, n.sh(i, script+fmt.Sprintf("ip address add 198.18.0.%d/24 dev wlan0", i+1)))
		}
		return err
	}
}

// loseAndRegain forms a room, takes its last station out of range, and brings it back.
func loseAndRegain(r *room) error {
	all, err := r.form()
	if err != nil {
		return err
	}
	rest, last := all[:len(all)-1], all[len(all)-1]
	r.KeepTogether(all...)
	if err := r.countDatagrams(all); err != nil {
		return err
	}
	r.KeepTogether(rest...)
	return inTurn(
		func() error { return r.net.inRange(last.Host, false) },
		func() error { return r.talkUntilOneView("lost", rest) },
		func() error { return r.talkUntilOneView("", all[len(rest):]) },
		func() error { return r.net.inRange(last.Host, true) },
		func() error { return r.talkUntilOneView("regained", all) },
		func() error { all[0].Send(200_000); return r.settle(all) }, // enough for the link to try unicast
		func() error { return r.Finish(all...) },
	)
}

// restart starts a room just after the same room has left, while batman-adv still
// knows the old listeners. Nobody may be dropped when it forgets them.
func restart(r *room) error {
	for round := range r.opt.Rounds {
		time.Sleep(time.Duration(round%4) * 200 * time.Millisecond) // to meet batman-adv's timers in every phase
		all, err := r.form()
		if err != nil {
			return err
		}
		r.KeepTogether(all...)
		if err := inTurn(func() error { return r.talk(all, 12) }, func() error { return r.settle(all) }); err != nil {
			return err
		}
		r.KeepTogether()
		if err := r.leave(all); err != nil {
			return err
		}
	}
	return r.Finish()
}

// inTurn stops at the first error.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
