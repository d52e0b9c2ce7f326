// Package rig builds a private network of hosts on one Linux machine, and makes
// it lose, delay and split. Tests, benchmarks and the soak run real processes in it.
//
// Each host is an anonymous network namespace with lo and eth0. The bridge that
// joins them has a namespace too, so no real interface is touched and any number
// of rigs can run at once. Only threads of this process keep the namespaces, and
// commands die with those threads: nothing is left behind, after kill -9 either.
//
// A program calls [Enter] first, so that it needs no root. A test package uses
// nstest.Main in its place. The rig runs ip, nft and, for a slow or delayed
// channel, tc and bridge.
package rig

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
)

// MaxHosts is below the 1023 ports of a Linux bridge.
const MaxHosts = 1000

// A Family says which addresses the hosts have. None has a default route.
type Family int

// The families.
const (
	IPv4 Family = iota
	IPv6        // link-local only
	Dual
)

// Config describes a rig. Only Hosts is required.
type Config struct {
	Hosts    int
	Family   Family
	Topology Topology

	// Loss is the percentage of frames that each receiver misses, independently.
	Loss float64
	// SingleFrames makes senders cut offloaded super-packets into frames, so that
	// counters and loss go by the frame. Loss, Rate and Delay imply it.
	SingleFrames bool
	// Rate is the speed, in bits a second, of one channel that all senders share.
	Rate int
	// UnicastRate, if set, is the speed of unicast on that channel, as on Wi-Fi. Rate
	// is then multicast's. Frames pass through this process, as for Delay.
	UnicastRate int
	// Delay holds every frame for that long, in this process. It is good for some
	// tens of thousands of frames a second.
	Delay time.Duration
}

// held reports whether frames pass through a delay line.
func (c Config) held() bool { return c.Delay > 0 || c.UnicastRate > 0 }

func (c Config) validate() error {
	switch {
	case c.Hosts < 1 || c.Hosts > MaxHosts:
		return fmt.Errorf("a rig has 1 to %d hosts, not %d", MaxHosts, c.Hosts)
	case c.Rate < 0 || c.UnicastRate < 0 || c.Delay < 0:
		return errors.New("rate and delay cannot be negative")
	case c.UnicastRate > 0 && c.Rate == 0:
		return errors.New("a rate for unicast needs one for multicast")
	}
	return validLoss(c.Loss)
}

// A Rig is a running network. Its methods are safe from any goroutine.
type Rig struct {
	Hosts []*Host

	cfg   Config
	hub   *namespace // holds the bridge
	delay *delayLine

	mu     sync.Mutex
	faults faults
}

// New builds a rig. The caller must Close it.
func New(cfg Config) (*Rig, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg.SingleFrames = cfg.SingleFrames || cfg.Loss > 0 || cfg.Rate > 0 || cfg.Delay > 0
	r := &Rig{cfg: cfg, faults: faults{loss: cfg.Loss}}
	for _, step := range []func() error{r.buildBridge, r.buildChannel, r.filter, r.configureHosts} {
		if err := step(); err != nil {
			r.Close()
			return nil, err
		}
	}
	return r, nil
}

// Unwired builds hosts that have only lo, for a caller that brings its own devices.
// Faults and counters are not for such a rig. The caller must Close it.
func Unwired(hosts int) (*Rig, error) {
	r := &Rig{cfg: Config{Hosts: hosts}}
	for i := range hosts {
		ns, err := newNamespace()
		if err == nil {
			r.Hosts = append(r.Hosts, &Host{Index: i, rig: r, ns: ns})
			err = ns.batch("ip", "link set lo up\n")
		}
		if err != nil {
			r.Close()
			return nil, err
		}
	}
	return r, nil
}

// Close removes the network and kills every command that was started in it.
// Those who started the commands still Wait for them.
func (r *Rig) Close() {
	for _, h := range r.Hosts {
		h.ns.close()
	}
	if r.delay != nil {
		r.delay.close()
	}
	if r.hub != nil {
		r.hub.close()
	}
}

func (r *Rig) buildBridge() (err error) {
	if r.hub, err = newNamespace(); err != nil {
		return err
	}
	// The hub itself stays silent, and passes fragments on as they come.
	err = r.hub.sysctl("ipv6/conf/default/disable_ipv6=1",
		"bridge/bridge-nf-call-iptables=0", "bridge/bridge-nf-call-ip6tables=0", "bridge/bridge-nf-call-arptables=0")
	if err != nil {
		return err
	}
	var script strings.Builder
	script.WriteString("link add br0 up type bridge mcast_snooping 0\n")
	for i := range r.cfg.Hosts {
		h, err := newHost(r, i)
		if err != nil {
			return err
		}
		r.Hosts = append(r.Hosts, h)
		fmt.Fprintf(&script, "link add %s up master br0 type veth peer name %s address %s netns %d\n",
			h.port(), Interface, h.mac(), h.ns.thread)
	}
	return r.hub.batch("ip", script.String())
}

func (r *Rig) configureHosts() error {
	for _, h := range r.Hosts {
		if err := h.configure(); err != nil {
			return err
		}
	}
	return r.awaitForwarding()
}

// awaitForwarding makes the kernel act on each port's carrier now. Left alone it
// does so up to a second later, and drops frames until then.
func (r *Rig) awaitForwarding() error {
	var script strings.Builder
	for _, h := range r.Hosts {
		fmt.Fprintf(&script, "link show dev %s\n", h.port())
	}
	for range 100 {
		out, err := r.hub.run(script.String(), "ip", "-details", "-batch", "-")
		if err != nil || strings.Count(out, "state forwarding") == len(r.Hosts) {
			return err
		}
		time.Sleep(50 * time.Millisecond)
	}
	return errors.New("the bridge's ports did not come up")
}
