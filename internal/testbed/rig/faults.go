package rig

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// faults is what the bridge does to frames, beyond the topology.
type faults struct {
	loss        float64
	noMulticast bool
	cut         map[[2]int]bool // from, to
	away        map[int]bool
}

func validLoss(percent float64) error {
	if !(percent >= 0 && percent <= 100) {
		return fmt.Errorf("loss is a percentage from 0 to 100, not %v", percent)
	}
	return nil
}

// SetLoss changes Config.Loss. It goes by the frame only with Config.SingleFrames.
func (r *Rig) SetLoss(percent float64) error {
	if err := validLoss(percent); err != nil {
		return err
	}
	return r.change(func(f *faults) { f.loss = percent })
}

// BlockMulticast drops, or passes again, multicast and broadcast, as some access
// points do. Address resolution still works.
func (r *Rig) BlockMulticast(block bool) error {
	return r.change(func(f *faults) { f.noMulticast = block })
}

// Split cuts the hosts with these indexes off from the rest, both ways. Splits
// and cuts add up until Heal.
func (r *Rig) Split(side ...int) error {
	return r.cutWhere(func(a, b int) bool { return slices.Contains(side, a) != slices.Contains(side, b) })
}

// Cut drops frames that go from any host in from to any host in to, one way.
func (r *Rig) Cut(from, to []int) error {
	return r.cutWhere(func(a, b int) bool { return slices.Contains(from, a) && slices.Contains(to, b) })
}

// SetAway takes one host out of everybody's range, or brings it back. Heal does not bring it back.
func (r *Rig) SetAway(host int, away bool) error {
	return r.change(func(f *faults) {
		if f.away == nil {
			f.away = map[int]bool{}
		}
		f.away[host] = away
	})
}

// Others returns the indexes of all hosts but these.
func (r *Rig) Others(than ...int) []int {
	var others []int
	for i := range r.Hosts {
		if !slices.Contains(than, i) {
			others = append(others, i)
		}
	}
	return others
}

// Heal ends every split and cut. Loss and blocked multicast stay.
func (r *Rig) Heal() error { return r.change(func(f *faults) { f.cut = nil }) }

func (r *Rig) cutWhere(cut func(from, to int) bool) error {
	return r.change(func(f *faults) {
		if f.cut == nil {
			f.cut = map[[2]int]bool{}
		}
		for a := range r.Hosts {
			for b := range r.Hosts {
				if cut(a, b) {
					f.cut[[2]int{a, b}] = true
				}
			}
		}
	})
}

func (r *Rig) change(edit func(*faults)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	edit(&r.faults)
	return r.filter()
}

// filter replaces the bridge's rules in one transaction. The forward hook sees a
// frame once for each receiver, before any reassembly, and a drop there is
// invisible to the sender.
func (r *Rig) filter() error {
	var rules []string
	// A delayed frame enters the bridge by another port than its sender's, and must not go back.
	if r.cfg.Topology != Full || len(r.faults.cut) > 0 || r.cfg.held() {
		rules = append(rules, r.reachRule())
	}
	for i, h := range r.Hosts {
		if r.faults.away[i] {
			rules = append(rules, "ether saddr "+h.mac()+" drop", fmt.Sprintf("oifname %q drop", h.port()))
		}
	}
	var impair []string
	if r.faults.noMulticast {
		impair = append(impair, "ether daddr & 01:00:00:00:00:00 == 01:00:00:00:00:00 drop")
	}
	if r.faults.loss == 100 {
		impair = append(impair, "drop")
	} else if r.faults.loss > 0 {
		impair = append(impair, fmt.Sprintf("numgen random mod 100000000 < %d drop", int(math.Floor(r.faults.loss*1e6))))
	}
	if len(impair) > 0 {
		// One lost ARP request would stall unicast for a second, whatever runs on top.
		rules = append(rules, "ether type arp accept", "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept")
		rules = append(rules, impair...)
	}
	script := "flush ruleset\n"
	if len(rules) > 0 {
		script += "table bridge rig {\nchain forward {\ntype filter hook forward priority 0\n" + strings.Join(rules, "\n") + "\n}\n}\n"
	}
	_, err := r.hub.run(script, "nft", "-f", "-")
	return err
}

func (r *Rig) reachRule() string {
	var pairs []string
	for a, from := range r.Hosts {
		for b, to := range r.Hosts {
			if r.cfg.Topology.Adjacent(a, b, len(r.Hosts)) && !r.faults.cut[[2]int{a, b}] {
				pairs = append(pairs, fmt.Sprintf("%s . %q", from.mac(), to.port()))
			}
		}
	}
	if len(pairs) == 0 {
		return "drop"
	}
	return "ether saddr . oifname != { " + strings.Join(pairs, ", ") + " } drop"
}
