package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/udp"
)

const (
	smallBuffer = 1024 // datagrams
	ipv4Headers = 28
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
	all := slices.Concat(r.aboutHost(), r.aboutRefusals(), r.aboutSilence(), r.aboutMembers())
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

// remote returns the members on other hosts.
func (r *Report) remote() []Member {
	return slices.DeleteFunc(slices.Clone(r.Members), func(m Member) bool { return r.local(m.Addr.Addr()) })
}

var remedies = map[udp.Use]string{
	udp.NotChosen:   "%s is left out by --iface. Add it, or drop the flag.",
	udp.Down:        "%s is down. Bring it up.",
	udp.NoCarrier:   "%s has no link. Plug it in, or join a Wi-Fi network.",
	udp.NoMulticast: "%s does not offer multicast. Name it with --iface to try anyway, or use --peer.",
	udp.NoAddress:   "%s has no address. Give it one, or turn IPv6 on, which needs no server.",
	udp.Tentative:   "%s is still checking its IPv6 address. If that lasts, another host has the same one.",
	udp.CannotJoin:  "%s cannot join the multicast group.",
}

func (r *Report) aboutHost() (found []finding) {
	if len(r.outward()) == 0 && len(r.remote()) == 0 {
		f := problem("No interface that leads to another host can be used for multicast.")
		for _, i := range r.Host.Interfaces {
			if remedy := fmt.Sprintf(remedies[i.Use], i.Name); !i.Loopback() && !slices.Contains(f.try, remedy) {
				f.try = append(f.try, remedy)
			}
		}
		if len(f.try) == 0 {
			f.try = []string{"This host has only loopback. Connect it to a network."}
		}
		if !slices.ContainsFunc(r.Host.Interfaces, func(i udp.Interface) bool { return i.Use == udp.InUse || !i.IPv6 }) {
			f.try = append(f.try, "Drop --ipv6. On Linux, members on one host need IPv4 to meet over loopback.")
		}
		found = append(found, f)
	}
	for _, w := range r.Host.Warnings {
		if w.Where == "" {
			continue // the finding above says it better
		}
		f := problem(fmt.Sprintf("This host %s (%s): %s.", w.What, w.Where, w.Cause))
		switch w.Cause {
		case "operation not permitted", "permission denied":
			f.try = []string{"Its own firewall refuses the datagrams. Let UDP out, multicast included."}
		case "network is unreachable", "no route to host":
			f.try = []string{"It has no route there. Check the address, and that both hosts are in one subnet."}
		}
		f.problem = len(r.remote()) == 0 // a spare interface or peer may fail without harm
		found = append(found, f)
	}
	for _, i := range r.outward() {
		if need := link.MaxDatagram + ipv4Headers; i.MTU < need {
			found = append(found, note(
				fmt.Sprintf("%s has an MTU of %d, so full datagrams travel in fragments and are lost more often.", i.Name, i.MTU),
				fmt.Sprintf("Raise it to %d or more.", need)))
		}
	}
	if r.Host.ReceiveBuffer < smallBuffer {
		found = append(found, note(
			fmt.Sprintf("The receive buffer holds only %d datagrams. That is enough for chat, but slows bulk transfers.", r.Host.ReceiveBuffer),
			fmt.Sprintf("Raise the limit. On Linux:\nsysctl -w net.core.rmem_max=%d net.core.wmem_max=%[1]d", udp.WantedBuffer)))
	}
	return found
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
	var silent []netip.AddrPort
	for _, peer := range r.Host.Peers {
		a := peer.Addr()
		heard := slices.ContainsFunc(r.Members, func(m Member) bool { return slices.Contains(m.Sources, a) })
		if !heard && !slices.Contains(r.OtherPassword, a) && !slices.Contains(r.OtherVersion, a) {
			silent = append(silent, peer)
		}
	}
	alone := len(r.remote()) == 0 && len(r.OtherPassword) == 0 && len(r.OtherVersion) == 0
	if len(silent) > 0 {
		f := problem(fmt.Sprintf("No answer came by unicast from the peer %s.", list(silent)),
			"Check that a member of this room runs there, on that port.",
			"Check that ping reaches it. If not, the access point may isolate its clients.",
			"Let UDP in on that port, in that host's firewall.")
		f.problem = alone
		found = append(found, f)
	}
	if alone && len(r.outward()) > 0 {
		found = append(found, r.nobody())
	}
	return found
}

// nobody explains hearing no other host, as far as one end can.
func (r *Report) nobody() finding {
	f := problem("No other host was heard in this room.")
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
	f.try = append(f.try, fmt.Sprintf("Let UDP in on port %d, and IGMP and MLD too, in this host's firewall.", r.Host.Port))
	if out := r.outward(); !slices.ContainsFunc(out, func(i udp.Interface) bool { return i.IPv6 != out[0].IPv6 }) {
		f.try = append(f.try, fmt.Sprintf("Only %s is in use here, so the other host needs it too.", udp.FamilyName(out[0].IPv6)))
	}
	f.try = append(f.try, "Check that both hosts are on one link and in one subnet. Multicast does not cross a router, or from a guest network to the main one.")
	return f
}
