package udp

import (
	"encoding/binary"
	"net/netip"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	readSlots = 64       // arrivals in one system call
	fewSlots  = 8        // the same, unless single datagrams crowd in: what is read stays in the processor's cache
	slotSize  = 64 << 10 // fits what UDP_GRO joins
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	n uint32
}

// A sockaddr has room for either family's, and a control for packet info, a segment size and a time.
type (
	sockaddr [unix.SizeofSockaddrInet6]byte
	control  struct {
		_     [0]uintptr // aligned like a cmsghdr
		bytes [96]byte
	}
)

// batchReader reads with recvmmsg and UDP_GRO. It makes the call itself
// because the ReadBatch of x/net allocates an address for every message.
type batchReader struct {
	raw     syscall.RawConn
	attempt func(fd uintptr) bool // r.try, bound once
	memory  []byte
	n       int
	errno   syscall.Errno
	slots   int // for the next call

	headers  [readSlots]mmsghdr
	vectors  [readSlots]unix.Iovec
	sources  [readSlots]sockaddr
	controls [readSlots]control
	arrivals [readSlots]arrival
}

func newReader(s *socket) reader {
	raw, err := s.SyscallConn()
	if err != nil {
		return newPlainReader(s)
	}
	// Outside the heap the slots cost only the pages that datagrams touch, and
	// do not raise the collector's goal.
	memory, err := unix.Mmap(-1, 0, readSlots*slotSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return newPlainReader(s)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE)
	if mayOffload() {
		_ = s.setOption(unix.IPPROTO_UDP, unix.UDP_GRO, 1) // without it, datagrams come singly
	}
	_ = s.setOption(unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1) // without it, a busy host passes for a busy network
	r := &batchReader{raw: raw, memory: memory, n: readSlots, slots: fewSlots}
	r.attempt = r.try
	for i := range r.headers {
		r.vectors[i].Base = &memory[i*slotSize]
		r.vectors[i].SetLen(slotSize)
		r.headers[i].Msghdr = unix.Msghdr{Name: &r.sources[i][0], Iov: &r.vectors[i], Iovlen: 1, Control: &r.controls[i].bytes[0]}
	}
	return r
}

func (r *batchReader) release() { _ = unix.Munmap(r.memory) }

func (r *batchReader) read() ([]arrival, error) {
	for i := range r.n { // the kernel changed these
		r.headers[i].Namelen = uint32(len(sockaddr{}))
		r.headers[i].SetControllen(len(r.controls[i].bytes))
	}
	r.n = 0
	if err := r.raw.Read(r.attempt); err != nil {
		return nil, err
	}
	if r.errno != 0 {
		return nil, r.errno
	}
	now, crowded := time.Now(), r.n >= fewSlots
	for i := range r.n {
		h, a := &r.headers[i], &r.arrivals[i]
		*a = arrival{data: r.memory[i*slotSize:][:h.n], from: r.sources[i].addrPort()}
		a.parseControl(now, r.controls[i].bytes[:h.Controllen])
		crowded = crowded && a.stride == 0
	}
	if r.slots = fewSlots; crowded {
		r.slots = readSlots
	}
	return r.arrivals[:r.n], nil
}

// try reports false if there is nothing to read yet.
func (r *batchReader) try(fd uintptr) bool {
	r.n, r.errno = mmsg(unix.SYS_RECVMMSG, fd, r.headers[:r.slots])
	return r.errno != unix.EAGAIN
}

// With one processor, only the runtime's monitor thread lets other goroutines run beside a busy one.
var monitorMaySleep = runtime.GOMAXPROCS(0) > 1

// mmsg calls recvmmsg or sendmmsg on a socket that does not block. It bypasses the
// scheduler, which would wake its monitor thread, and then another to take over
// the processor: that takes longer than the call.
func mmsg(call, fd uintptr, headers []mmsghdr) (int, syscall.Errno) {
	for {
		var n uintptr
		var errno syscall.Errno
		if monitorMaySleep {
			n, _, errno = unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
		} else {
			n, _, errno = unix.Syscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
		}
		if errno == 0 {
			return int(n), 0
		} else if errno != unix.EINTR {
			return 0, errno
		}
	}
}

func (s *sockaddr) addrPort() netip.AddrPort {
	port := binary.BigEndian.Uint16(s[2:])
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(s[8:])).Unmap(), port)
}

func (a *arrival) parseControl(now time.Time, rest []byte) {
	for len(rest) >= unix.SizeofCmsghdr {
		h, data, next, err := unix.ParseOneSocketControlMessage(rest)
		switch {
		case err != nil:
			return
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SO_TIMESTAMP && len(data) >= int(unsafe.Sizeof(unix.Timeval{})):
			a.waited = max(now.Sub(time.Unix((*unix.Timeval)(unsafe.Pointer(&data[0])).Unix())), 0)
		case h.Level == unix.IPPROTO_UDP && h.Type == unix.UDP_GRO && len(data) >= 4:
			a.stride = int(binary.NativeEndian.Uint32(data))
		case h.Level == unix.IPPROTO_IP && h.Type == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			a.ifindex, a.to = int(binary.NativeEndian.Uint32(data)), netip.AddrFrom4([4]byte(data[8:]))
		case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			a.ifindex, a.to = int(binary.NativeEndian.Uint32(data[16:])), netip.AddrFrom16([16]byte(data))
		}
		rest = next
	}
}
