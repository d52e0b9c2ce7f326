package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/clique-mesh/clique/internal/link/udp"
)

// A finding is something that the reader should know, and what to try about it.
type finding struct {
	problem bool // otherwise only a note
	what    string
	try     []string
}

func problem(what string, try ...string) finding { return finding{true, what, try} }
func note(what string, try ...string) finding    { return finding{false, what, try} }

// findings lists the problems, the likeliest cause first, and then the notes.
func (r *Report) findings() []finding {
	all := slices.Concat(r.aboutInterfaces(), r.aboutWarnings(), r.aboutRefusals(), r.aboutSilence(), r.aboutMembers(), r.aboutLimits())
	notes := slices.DeleteFunc(slices.Clone(all), func(f finding) bool { return f.problem })
	return append(slices.DeleteFunc(all, func(f finding) bool { return !f.problem }), notes...)
}

// outward returns the interfaces in use that lead to other hosts.
func (r *Report) outward() []udp.Interface {
	return slices.DeleteFunc(slices.Clone(r.Host.Interfaces), func(i udp.Interface) bool { return i.Use != udp.InUse || i.Loopback() })
}

func (r *Report) local(a netip.Addr) bool {
	return a.IsLoopback() || r.anyPrefix(func(p netip.Prefix) bool { return p.Addr() == a.WithZone("") })
}

func (r *Report) anyPrefix(match func(netip.Prefix) bool) bool {
	return slices.ContainsFunc(r.Host.Interfaces, func(i udp.Interface) bool { return slices.ContainsFunc(i.Addrs, match) })
}

// onLink reports whether an address is in one of this host's subnets.
func (r *Report) onLink(a netip.Addr) bool {
	return a.Is6() && a.IsLinkLocalUnicast() || r.anyPrefix(func(p netip.Prefix) bool { return p.Contains(a) })
}

// remote returns the members on other hosts.
func (r *Report) remote() []Member {
	return slices.DeleteFunc(slices.Clone(r.Members), func(m Member) bool { return r.local(m.Addr.Addr()) })
}

func (r *Report) aboutRefusals() (found []finding) {
	if hosts := list(r.OtherPassword); hosts != "" {
		what := "Members at %s use a password for this room, and none was given here."
		if r.Private {
			what = "Members at %s use another password for this room, or none."
		}
		found = append(found, problem(fmt.Sprintf(what, hosts), "Give everybody the same --password-file, and check CLIQUE_PASSWORD."))
	}
	if hosts := list(r.OtherVersion); hosts != "" {
		found = append(found, problem(fmt.Sprintf("Datagrams from %s are of another version of the protocol, or of another program.", hosts),
			"Compare the output of clique --version on both hosts."))
	}
	return found
}

func (r *Report) aboutSilence() (found []finding) {
	if r.forbidden() {
		return nil
	}
	var silent []netip.AddrPort
	for _, peer := range r.Host.Peers {
		a := peer.Addr()
		heard := slices.Contains(r.AnsweredPeers, peer) || slices.ContainsFunc(r.Members, func(m Member) bool { return slices.Contains(m.Sources, a) })
		if !heard && !slices.Contains(r.OtherPassword, a) && !slices.Contains(r.OtherVersion, a) {
			silent = append(silent, peer)
		}
	}
	alone := len(r.remote()) == 0 && len(r.OtherPassword) == 0 && len(r.OtherVersion) == 0
	if len(silent) > 0 {
		f := problem(fmt.Sprintf("No answer came by unicast from the peer %s. The doctor cannot tell why from this end.", list(silent)),
			"Check that a member of this room runs there, on that port.",
			"Check that ping reaches it. If not, the access point may isolate its clients.",
			"Let UDP in on that port, in that host's firewall.",
			"If that host has several addresses, give the first. Older releases answer only from that one, and a firewall here then drops the answer.")
		f.problem = alone
		found = append(found, f)
	}
	if !alone || len(r.outward()) == 0 {
		return found
	}
	if r.ReversePathDrops > 0 {
		found = append(found, problem(
			fmt.Sprintf("This host's reverse-path filter dropped %s meanwhile, for want of a route back to the sender. "+
				"If they were a member's, it sends from an address outside this host's subnets, such as one in 169.254.0.0/16.", count(r.ReversePathDrops, "packet")),
			"Put both hosts in one subnet, and take any other address off the other host.",
			"Or give this host a default route, or set rp_filter to 0."))
	}
	found = append(found, r.nobody())
	return found
}

// nobody explains hearing no other host, as far as one end can.
func (r *Report) nobody() finding {
	f := problem("No other host was heard in this room. The doctor cannot tell why from this end.")
	var others []string
	for _, room := range r.Rooms {
		if room.Room != r.Room {
			others = append(others, fmt.Sprintf("%q", room.Room))
		}
	}
	if len(others) > 0 {
		f.try = append(f.try, fmt.Sprintf("Check the room's name, capitals included. Open rooms nearby: %s.", list(others)))
	}
	f.try = append(f.try, "Run a member on the other host, or run clique doctor --for 30s on both at once. Use the same room and port.")
	if len(r.Host.Peers) == 0 {
		f.try = append(f.try, "If one runs already, its multicast does not reach this host. To see whether unicast does, run this again with --peer and that host's address.")
	}
	f.try = append(f.try, fmt.Sprintf("Let UDP in on port %d, and IGMP and MLD too, in this host's firewall.", r.Host.Port),
		"On the switch or access point, turn off IGMP and MLD snooping, and any filter for multicast.")
	if out := r.outward(); !slices.ContainsFunc(out, func(i udp.Interface) bool { return i.IPv6 != out[0].IPv6 }) {
		f.try = append(f.try, fmt.Sprintf("Only %s is in use here, so the other host needs it too.", udp.FamilyName(out[0].IPv6)))
	}
	f.try = append(f.try, "Check that both hosts are on one link and in one subnet. Multicast does not cross a router, leave a container behind NAT, or pass from a guest network to the main one.")
	return f
}
