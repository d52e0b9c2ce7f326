package doctor

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/memory"
)

const (
	smallBuffer = 1024 // datagrams
	ipv4Headers = 28
)

// Windows gives sockets error numbers of their own, and words them in the user's language.
const (
	wsaeacces       = syscall.Errno(10013)
	wsaenetunreach  = syscall.Errno(10051)
	wsaehostunreach = syscall.Errno(10065)
)

var remedies = map[udp.Use]string{
	udp.NotChosen:   "%s is left out by --iface. Add it, or drop the flag.",
	udp.Down:        "%s is down. Bring it up.",
	udp.NoCarrier:   "%s has no link. Plug it in, or join a Wi-Fi network.",
	udp.NoMulticast: "%s does not offer multicast. Name it with --iface to try anyway, or use --peer.",
	udp.NoAddress:   "%s has no address. Give it one, or turn IPv6 on, which needs no server.",
	udp.Tentative:   "%s is still checking its IPv6 address. If that lasts, another host has the same one.",
	udp.CannotJoin:  "%s cannot join the multicast group.",
}

func (r *Report) aboutInterfaces() []finding {
	if i := slices.IndexFunc(r.Host.Warnings, func(w udp.Warning) bool { return w.What == udp.CannotList }); i >= 0 {
		f := problem(fmt.Sprintf("The system does not list this host's interfaces (%v), so multicast cannot be used.", r.Host.Warnings[i].Cause),
			"If a sandbox confines this program, let it open netlink sockets.",
			"Or do without multicast: give --peer and the address of a member.")
		f.problem = len(r.remote()) == 0
		return []finding{f}
	}
	if len(r.outward()) > 0 || len(r.remote()) > 0 {
		return nil
	}
	f := problem("No interface that leads to another host can be used for multicast.")
	for _, i := range r.Host.Interfaces {
		if remedy := fmt.Sprintf(remedies[i.Use], i.Name); !i.Loopback() && !slices.Contains(f.try, remedy) {
			f.try = append(f.try, remedy)
		}
	}
	if len(f.try) == 0 {
		f.try = []string{"The system shows only loopback. Connect this host to a network."}
	}
	if r.OnlyIPv6 {
		f.try = append(f.try, "Drop --ipv6, so that IPv4 can be used. On Linux, members on one host need it to meet over loopback.")
	}
	return []finding{f}
}

func (r *Report) aboutWarnings() (found []finding) {
	for _, w := range r.Host.Warnings {
		if w.Where == "" {
			continue // aboutInterfaces says it better
		}
		f := problem(fmt.Sprintf("This host %s (%s): %v.", w.What, w.Where, w.Cause))
		switch {
		case r.lacksPermission(w):
			f.try = []string{"That is how macOS denies the Local Network permission. Allow it for this terminal, " +
				"in System Settings, Privacy & Security, Local Network. Then run this again."}
		case isRefusal(w):
			f.try = []string{"Its own firewall refuses the datagrams. Let UDP out, multicast included."}
		case sendFailed(w, syscall.ENETUNREACH, syscall.EHOSTUNREACH, wsaenetunreach, wsaehostunreach):
			f.try = []string{"It has no route there. Check the address, and this host's routing table."}
		}
		f.problem = len(r.remote()) == 0 // a spare interface or peer may fail without harm
		found = append(found, f)
	}
	return found
}

func sendFailed(w udp.Warning, causes ...syscall.Errno) bool {
	return w.What == udp.CannotSend && slices.ContainsFunc(causes, func(cause syscall.Errno) bool { return errors.Is(w.Cause, cause) })
}

func isRefusal(w udp.Warning) bool { return sendFailed(w, syscall.EPERM, syscall.EACCES, wsaeacces) }

// lacksPermission needs silence as well: with another host heard, the error means what it says.
func (r *Report) lacksPermission(w udp.Warning) bool {
	return r.System == "darwin" && len(r.remote()) == 0 && sendFailed(w, syscall.EHOSTUNREACH)
}

// forbidden reports whether the host keeps the doctor from sending, which explains any silence.
func (r *Report) forbidden() bool {
	return slices.ContainsFunc(r.Host.Warnings, func(w udp.Warning) bool { return isRefusal(w) || r.lacksPermission(w) })
}

func (r *Report) aboutLimits() (found []finding) {
	if r.Host.NoNetlink && len(r.Host.Interfaces) > 0 {
		found = append(found, note("The system denies netlink to this program, as Android does. "+
			"Interfaces were listed in another way, and of IPv6 addresses only link-local ones are known."))
	}
	for _, i := range r.outward() {
		if need := link.MaxDatagram + ipv4Headers; i.MTU < need {
			found = append(found, note(
				fmt.Sprintf("%s has an MTU of %d, so full datagrams travel in fragments and are lost more often.", i.Name, i.MTU),
				fmt.Sprintf("Raise it to %d or more.", need)))
		}
	}
	if r.Host.ReceiveBuffer < memory.Scale(smallBuffer) { // on a small machine it is small by choice
		found = append(found, note(
			fmt.Sprintf("The receive buffer holds only %d datagrams. That is enough for chat, but slows bulk transfers.", r.Host.ReceiveBuffer),
			fmt.Sprintf("Raise the limit. On Linux:\nsysctl -w net.core.rmem_max=%d net.core.wmem_max=%[1]d", udp.WantedBuffer)))
	}
	return found
}
