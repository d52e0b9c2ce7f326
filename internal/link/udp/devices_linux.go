package udp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// masters returns the index of each port's bridge or bond. A VRF is a master
// too, but its interfaces stay links of their own.
func masters() map[int]int {
	dump, _ := syscall.NetlinkRIB(unix.RTM_GETLINK, unix.AF_UNSPEC) // without it, a port passes for a link
	messages, _ := syscall.ParseNetlinkMessage(dump)
	master := make(map[int]int)
	for _, m := range messages {
		if m.Header.Type != unix.RTM_NEWLINK || len(m.Data) < unix.SizeofIfInfomsg {
			continue
		}
		attributes := m.Data[unix.SizeofIfInfomsg:]
		kind := attribute(attribute(attributes, unix.IFLA_LINKINFO), unix.IFLA_INFO_SLAVE_KIND)
		if index := attribute(attributes, unix.IFLA_MASTER); len(index) == 4 && !bytes.HasPrefix(kind, []byte("vrf")) {
			master[int(binary.NativeEndian.Uint32(m.Data[4:]))] = int(binary.NativeEndian.Uint32(index))
		}
	}
	return master
}

// attribute finds a value in a list of netlink attributes. Package syscall reads no nested list.
func attribute(list []byte, kind uint16) []byte {
	for len(list) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(list))
		if size < unix.SizeofRtAttr || size > len(list) {
			return nil
		}
		if binary.NativeEndian.Uint16(list[2:])&^unix.NLA_F_NESTED == kind {
			return list[unix.SizeofRtAttr:size]
		}
		list = list[min((size+3)&^3, len(list)):]
	}
	return nil
}

// Without netlink, an interface is found by an IPv4 address or by a low index.
const (
	maxListedAddrs = 256
	maxListedIndex = 256
)

// listWithoutNetlink uses the ioctls of netdevice(7), which Android still
// allows. Of IPv6 it finds only the link-local address.
func listWithoutNetlink(refusal error) ([]device, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, refusal
	}
	defer unix.Close(fd)
	addrs, err := ipv4Addresses(fd)
	if err != nil {
		return nil, refusal
	}
	for index := uint32(1); index <= maxListedIndex; index++ {
		var req unix.Ifreq
		if req.SetUint32(index); unix.IoctlIfreq(fd, unix.SIOCGIFNAME, &req) == nil && addrs[req.Name()] == nil {
			addrs[req.Name()] = nil
		}
	}
	var all []device
	for name := range maps.Keys(addrs) {
		if ifi, err := describe(fd, name); err == nil { // or else it has just gone
			all = append(all, device{Interface: ifi, addrs: append(addrs[name], linkLocal(ifi.Index)...)})
		}
	}
	slices.SortFunc(all, func(a, b device) int { return a.Index - b.Index })
	return all, nil
}

// ipv4Addresses returns them by the name of their interface.
func ipv4Addresses(fd int) (map[string][]netip.Prefix, error) {
	var reqs [maxListedAddrs]unix.Ifreq
	conf := struct { // the kernel's ifconf
		size int32
		reqs *unix.Ifreq
	}{int32(unsafe.Sizeof(reqs)), &reqs[0]}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCGIFCONF, uintptr(unsafe.Pointer(&conf))); errno != 0 {
		return nil, errno
	}
	addrs := make(map[string][]netip.Prefix)
	for _, req := range reqs[:uintptr(conf.size)/unsafe.Sizeof(reqs[0])] {
		ip, _ := req.Inet4Addr() // the list has no other family
		addr, _ := netip.AddrFromSlice(ip)
		if unix.IoctlIfreq(fd, unix.SIOCGIFNETMASK, &req) == nil {
			mask, _ := req.Inet4Addr()
			bits, _ := net.IPMask(mask).Size()
			name, _, _ := strings.Cut(req.Name(), ":") // eth0:1 labels an address of eth0
			addrs[name] = append(addrs[name], netip.PrefixFrom(addr, bits))
		}
	}
	return addrs, nil
}

func describe(fd int, name string) (net.Interface, error) {
	req, err := unix.NewIfreq(name)
	if err != nil {
		return net.Interface{}, err
	}
	ask := func(what uint) *unix.Ifreq {
		err = errors.Join(err, unix.IoctlIfreq(fd, what, req))
		return req
	}
	ifi := net.Interface{Name: name}
	ifi.Index = int(ask(unix.SIOCGIFINDEX).Uint32())
	ifi.MTU = int(ask(unix.SIOCGIFMTU).Uint32())
	flags := ask(unix.SIOCGIFFLAGS).Uint16()
	for bit, flag := range map[uint16]net.Flags{
		unix.IFF_UP: net.FlagUp, unix.IFF_RUNNING: net.FlagRunning, unix.IFF_LOOPBACK: net.FlagLoopback, unix.IFF_MULTICAST: net.FlagMulticast,
	} {
		if flags&bit != 0 {
			ifi.Flags |= flag
		}
	}
	return ifi, err
}

func linkLocal(index int) []netip.Prefix {
	a := sourceFor(netip.AddrPortFrom(directory6.WithZone(strconv.Itoa(index)), DefaultPort))
	if !needsZone(a) {
		return nil
	}
	return []netip.Prefix{netip.PrefixFrom(a, 64)}
}
