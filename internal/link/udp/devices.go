package udp

import (
	"net"
	"net/netip"
)

// A device is one of the host's interfaces, as the system describes it.
type device struct {
	net.Interface
	addrs  []netip.Prefix
	master int // the index of the bridge or bond whose port it is, or 0
}

func (d device) loopback() bool { return d.Flags&net.FlagLoopback != 0 }

// listDevices reports with limited that the system refused the usual way, so
// that some addresses are missing.
func listDevices() (all []device, limited bool, err error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		all, err = listWithoutNetlink(err)
		return all, true, err
	}
	master := masters()
	for _, ifi := range interfaces {
		d := device{Interface: ifi, master: master[ifi.Index]}
		if ifi.Flags&net.FlagUp != 0 {
			addrs, _ := ifi.Addrs() // it may just have gone, and then has none
			for _, a := range addrs {
				if p, err := netip.ParsePrefix(a.String()); err == nil {
					d.addrs = append(d.addrs, p)
				}
			}
		}
		all = append(all, d)
	}
	return all, false, nil
}
