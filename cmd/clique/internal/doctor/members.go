package doctor

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	enoughRounds  = 5 // to believe that a member does not answer
	notableLoss   = 0.15
	cripplingLoss = 0.5
	slowRoundTrip = 100 * time.Millisecond
)

// aboutMembers gives each member its worst trouble. Members with the same one share a finding.
func (r *Report) aboutMembers() (found []finding) {
	var who [][]string
	for _, m := range r.Members {
		f := r.trouble(m)
		if f.what == "" {
			continue
		}
		i := slices.IndexFunc(found, func(g finding) bool { return g.what == f.what })
		if i < 0 {
			i, found, who = len(found), append(found, f), append(who, nil)
		}
		if label := r.label(m); !slices.Contains(who[i], label) {
			who[i] = append(who[i], label)
		}
	}
	for i := range found {
		found[i].what = strings.Replace(found[i].what, "WHO", list(who[i]), 1)
	}
	return found
}

// trouble returns a finding with WHO in place of the member, or none.
func (r *Report) trouble(m Member) finding {
	var (
		addr      = m.Addr.Addr()
		firewall  = fmt.Sprintf("Let UDP in on port %d, and IGMP and MLD too, in the firewall of ", r.Host.Port)
		network   = "On the switch or access point between the two, turn off IGMP and MLD snooping, and any filter for multicast."
		peer      = "Or do without multicast. Start the member here with:\n--peer " + addr.String()
		loss      = max(m.In.lossIfHeard(), m.Out.lossIfHeard())
		noUnicast = note("Unicast fails between this host and WHO. That does no harm while multicast works, as it does now.")
		radio     = "Move closer to the access point, change channel, or raise its multicast rate."
	)
	switch {
	case !addr.IsValid():
		return note("Only relays bring the packets of WHO. The room depends on the members in between.")
	case m.Rounds < enoughRounds:
		return note("There was too little time to judge WHO.", "Run this again, with a longer --for.")
	case !m.Answered && m.Responds:
		return noUnicast
	case !m.Answered:
		f := problem("This host hears WHO, but gets no answer. Nothing from here seems to arrive there.",
			"The doctor cannot tell why from this end. Run clique doctor --for 30s on both hosts at once.",
			firewall+"that host.", network)
		if !r.onLink(addr) {
			f.try = slices.Insert(f.try, 0, "That address is in none of this host's subnets. Put both hosts in one, or use --ipv6 on both.")
		}
		return f
	case !m.In.Multicast && !m.Out.Multicast && !r.onLink(addr) && !r.local(addr):
		return note("A router or a NAT lies between this host and WHO, and multicast does not cross it. Unicast works.",
			"Keep giving the member here --peer.")
	case !m.In.Multicast && !m.Out.Multicast:
		return problem("Multicast fails in both directions between this host and WHO. Unicast works. The doctor cannot tell what drops it.",
			firewall+"both hosts.", network, "If that member runs in a container, give it the host's network.", peer)
	case !m.In.Multicast:
		return problem("Multicast does not reach this host from WHO. The other direction works, and so does unicast.", firewall+"this host.", network, peer)
	case !m.Out.Multicast:
		return problem("Multicast from this host does not reach WHO. The other direction works, and so does unicast.", firewall+"that host.", network, peer)
	case loss >= cripplingLoss:
		return problem("Half or more of the datagrams are lost between this host and WHO. Members will drop out of the room.", radio)
	case loss >= notableLoss:
		return note("Many datagrams are lost between this host and WHO. Messages are repaired, and come later.", radio)
	case !m.Out.Unicast:
		return noUnicast
	case m.RoundTrip >= slowRoundTrip:
		return note("The round trip is long between this host and WHO.", "If either is on Wi-Fi, turn off its power saving.")
	}
	return finding{}
}

// lossIfHeard is 0 where multicast fails altogether, which is another trouble.
func (d Direction) lossIfHeard() float64 {
	if !d.Multicast {
		return 0
	}
	return d.Loss
}
