package rig

import (
	"fmt"
	"net/netip"
	"os/exec"
)

// Interface is the name of every host's link to the bridge.
const Interface = "eth0"

// A Host is one machine of a rig.
type Host struct {
	Index int // in Rig.Hosts
	// IPv4 and IPv6 are the host's addresses, or invalid where the rig lacks that
	// family. IPv6 is link-local, with the zone that is right on every host.
	IPv4, IPv6 netip.Addr

	rig *Rig
	ns  *namespace
}

func newHost(r *Rig, index int) (*Host, error) {
	ns, err := newNamespace()
	if err != nil {
		return nil, err
	}
	h := &Host{Index: index, rig: r, ns: ns}
	hi, lo := h.number()
	if r.cfg.Family != IPv6 {
		h.IPv4 = netip.AddrFrom4([4]byte{198, 18, hi, lo}) // reserved for tests by RFC 2544
	}
	if r.cfg.Family != IPv4 {
		h.IPv6 = netip.AddrFrom16([16]byte{0xfe, 0x80, 14: hi, lo}).WithZone(Interface)
	}
	return h, nil
}

func (h *Host) number() (hi, lo byte) { return byte((h.Index + 1) >> 8), byte(h.Index + 1) }

// port names the bridge's end of the host's link.
func (h *Host) port() string { return fmt.Sprintf("p%d", h.Index) }

func (h *Host) mac() string {
	hi, lo := h.number()
	return fmt.Sprintf("02:00:00:00:%02x:%02x", hi, lo)
}

func (h *Host) configure() error {
	const link = " dev " + Interface + "\n"
	script := "link set lo up\n"
	if h.rig.cfg.SingleFrames {
		script += "link set gso_max_segs 1" + link
	}
	if h.IPv4.IsValid() {
		script += fmt.Sprintf("address add %s/16 broadcast +%s", h.IPv4, link)
	}
	setting := "disable_ipv6=1"
	if h.IPv6.IsValid() {
		setting = "router_solicitations=0" // they would count as the members' frames
		script += "link set addrgenmode none" + link
		script += fmt.Sprintf("address add %s/64 nodad%s", h.IPv6.WithZone(""), link)
	}
	if err := h.ns.sysctl("ipv6/conf/" + Interface + "/" + setting); err != nil {
		return err
	}
	return h.ns.batch("ip", script+"link set up"+link+"link show"+link)
}

// Addr returns the address at which the other hosts reach this one, IPv4 if it has both.
func (h *Host) Addr() netip.Addr {
	if h.IPv4.IsValid() {
		return h.IPv4
	}
	return h.IPv6
}

// Start is cmd.Start on this host. The command gets its own process group, so
// Ctrl-C does not reach it, and is killed when the rig closes or this process
// dies. Its own children are not, so a shell must exec its last command.
func (h *Host) Start(cmd *exec.Cmd) error { return h.ns.start(cmd) }

// Run runs a tool on this host to its end, and returns its output:
//
//	h.Run("ip", "route", "add", "224.0.0.0/4", "dev", rig.Interface)
func (h *Host) Run(tool string, args ...string) (string, error) { return h.ns.run("", tool, args...) }

// Do calls f on this host. Sockets that f opens belong to the host for good, and
// work from any goroutine. Goroutines that f starts are not on the host. f should
// be brief, and must not call the Host's methods.
func (h *Host) Do(f func() error) error { return h.ns.do(f) }
