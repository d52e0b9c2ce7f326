package udp

import (
	"context"
	"errors"
	"os"
	"sync"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// Linux has no IPv6 multicast route through loopback.
const loopbackCarriesIPv6 = false

func (s *socket) setOption(level, option, value int) error {
	return s.control(func(fd uintptr) error { return unix.SetsockoptInt(int(fd), level, option, value) })
}

// mayOffload reports whether the kernel may split and join datagrams. The user has to
// forbid it where that garbles them without an error, as under qemu-user for another byte order.
func mayOffload() bool { return os.Getenv("CLIQUE_OFFLOAD") != "off" }

// tune asks for what only saves work, so an old kernel or a missing privilege may refuse any of it.
func tune(s *socket, buffer int) {
	_ = s.setOption(unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer)
	_ = s.setOption(unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, buffer)
	if s.ipv6 {
		_ = s.setOption(unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
	} else {
		_ = s.setOption(unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
	}
}

// ignoreEchoes has the kernel drop the member's own multicast, which is looped
// back for the others on the host, before it costs a wake-up and a copy. A
// datagram is ours if it never left the host and comes from our port. Without
// the filter, package link drops it.
func ignoreEchoes(s *socket, ownPort uint16) {
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 0, Size: 2}, // the UDP source port
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(ownPort), SkipTrue: 5},
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_LOOPBACK, SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtLinkLayerType},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.ARPHRD_LOOPBACK, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: 1<<32 - 1},
	})
	if err == nil {
		_ = ipv4.NewPacketConn(s.UDPConn).SetBPF(program) // the same call in both families
	}
}

// notifyChanges nudges changes whenever a link or an address changes, until
// life ends. It reports false if the system will not tell.
func notifyChanges(life context.Context, tasks *sync.WaitGroup, changes chan<- struct{}) bool {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return false
	}
	file := os.NewFile(uintptr(fd), "netlink")
	groups := uint32(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	if unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}) != nil {
		_ = file.Close()
		return false
	}
	tasks.Go(func() {
		<-life.Done()
		_ = file.Close()
	})
	tasks.Go(func() {
		var message [64]byte // what it says does not matter: the watcher looks at everything
		for {
			// ENOBUFS means that there were too many changes to tell.
			if _, err := file.Read(message[:]); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			nudge(changes)
		}
	})
	return true
}
