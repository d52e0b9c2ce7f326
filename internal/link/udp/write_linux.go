package udp

import (
	"encoding/binary"
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	writeSlots   = 64    // messages in one system call
	writeVectors = 1024  // datagrams in one system call
	maxRun       = 64    // datagrams in one message with UDP_SEGMENT
	maxRunBytes  = 65000 // they must fit one IP packet
)

// batchWriter sends with sendmmsg. Each of its messages is a run of datagrams
// of one size, which the kernel takes through the stack as one and cuts up last
// (UDP_SEGMENT). Payloads are gathered from where they lie.
type batchWriter struct {
	socket    *socket
	raw       syscall.RawConn
	attempt   func(fd uintptr) bool // w.try, bound once
	canRun    bool                  // the kernel knows UDP_SEGMENT
	noOffload bool                  // for unicast; each segment has its own
	failure

	// State of the system call in progress.
	pending []mmsghdr
	sent    int
	errno   syscall.Errno

	waiting bool      // this Write has set a deadline
	stuck   time.Time // when waiting was last in vain

	messages, datagrams int
	headers             [writeSlots]mmsghdr
	targets             [writeSlots]destination
	names               [writeSlots]sockaddr
	controls            [writeSlots]control
	vectors             [writeVectors]unix.Iovec
}

func newWriter(s *socket) writer {
	raw, err := s.SyscallConn()
	if err != nil {
		return newPlainWriter(s)
	}
	// A kernel that lacks the option would ignore it in a message, and send the run as one datagram.
	w := &batchWriter{socket: s, raw: raw, canRun: mayOffload() && s.setOption(unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0) == nil}
	w.attempt = w.try
	return w
}

func (w *batchWriter) offloadRefused(to destination) *bool {
	if to.segment != nil {
		return &to.segment.noOffload
	}
	return &w.noOffload
}

func (w *batchWriter) write(to destination, payloads [][]byte) {
	for len(payloads) > 0 {
		if w.messages == writeSlots || w.datagrams+maxRun > writeVectors {
			w.send()
		}
		n := 1
		if w.canRun && !*w.offloadRefused(to) {
			n = runLength(payloads)
		}
		w.queue(to, payloads[:n])
		payloads = payloads[n:]
	}
}

// runLength counts the leading payloads of one size. The last may be shorter.
func runLength(payloads [][]byte) int {
	size := len(payloads[0])
	limit := min(len(payloads), maxRun, maxRunBytes/max(size, 1))
	n := 1
	for n < limit && len(payloads[n-1]) == size && len(payloads[n]) <= size && len(payloads[n]) > 0 {
		n++
	}
	return n
}

func (w *batchWriter) queue(to destination, run [][]byte) {
	vectors := w.vectors[w.datagrams:][:len(run)]
	for i, p := range run {
		vectors[i].Base = unsafe.SliceData(p)
		vectors[i].SetLen(len(p))
	}
	slot := w.messages
	h, c := &w.headers[slot], &w.controls[slot]
	h.Msghdr = unix.Msghdr{Name: &w.names[slot][0], Namelen: w.names[slot].set(to), Iov: &vectors[0], Control: &c.bytes[0]}
	h.SetIovlen(len(run))
	used := c.putSource(to)
	if len(run) > 1 {
		binary.NativeEndian.PutUint16(c.put(used, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2), uint16(len(run[0])))
		used += unix.CmsgSpace(2)
	}
	h.SetControllen(used)
	w.targets[slot] = to
	w.messages++
	w.datagrams += len(run)
}

func (w *batchWriter) flush() (destination, error) {
	w.send()
	if w.waiting {
		w.waiting = false
		_ = w.socket.SetWriteDeadline(time.Time{}) // fails only once closed
	}
	return w.take()
}

// send empties the queue. A message that fails is skipped.
func (w *batchWriter) send() {
	for next := 0; next < w.messages; {
		n, err := w.call(w.headers[next:w.messages])
		if err == nil {
			next += n
			continue
		}
		if errors.Is(err, unix.EAGAIN) {
			break
		}
		if w.headers[next].Iovlen > 1 && refusesRuns(err) {
			err = w.sendSingly(next)
		}
		if err != nil && !errors.Is(err, unix.EAGAIN) {
			w.note(w.targets[next], err)
		}
		next++
	}
	clear(w.vectors[:w.datagrams])
	w.messages, w.datagrams = 0, 0
}

// refusesRuns reports whether err may come from a device without checksum offload, or from a small MTU.
func refusesRuns(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

// sendSingly repeats a run datagram by datagram. If that works, the offload
// was at fault and is not used on that path again.
func (w *batchWriter) sendSingly(slot int) error {
	h, to := &w.headers[slot], w.targets[slot]
	vectors := unsafe.Slice(h.Iov, h.Iovlen)
	h.SetIovlen(1)
	h.SetControllen(w.controls[slot].putSource(to))
	for i := range vectors {
		h.Iov = &vectors[i]
		if _, err := w.call(w.headers[slot : slot+1]); err != nil {
			return err
		}
	}
	*w.offloadRefused(to) = true
	return nil
}

// call sends at least one message, or fails. EAGAIN means that the buffer stayed full.
func (w *batchWriter) call(headers []mmsghdr) (int, error) {
	w.pending = headers
	err := w.raw.Write(w.attempt)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		w.stuck = time.Now()
		return 0, unix.EAGAIN
	case err != nil:
		return 0, err
	case w.errno != 0:
		return 0, w.errno
	}
	return w.sent, nil
}

// try reports false to wait for room. Only then does a Write pay for a deadline.
func (w *batchWriter) try(fd uintptr) bool {
	w.sent, w.errno = mmsg(unix.SYS_SENDMMSG, fd, w.pending)
	if w.errno != unix.EAGAIN || time.Since(w.stuck) < stuckFor {
		return true
	}
	if !w.waiting {
		w.waiting = true
		_ = w.socket.SetWriteDeadline(time.Now().Add(bufferWait)) // fails only once closed
	}
	return false
}

// set writes the address and returns its length.
func (s *sockaddr) set(to destination) uint32 {
	*s = sockaddr{}
	binary.BigEndian.PutUint16(s[2:], to.addr.Port())
	if addr := to.addr.Addr(); addr.Is4() {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = addr.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	*(*[16]byte)(s[8:]) = to.addr.Addr().As16()
	binary.NativeEndian.PutUint32(s[24:], uint32(to.ifindex))
	return unix.SizeofSockaddrInet6
}

// putSource names the source, if there is one, and returns the bytes used. That
// also steers an IPv4 multicast; IPv6 has the interface in the address.
func (c *control) putSource(to destination) int {
	switch {
	case to.source.Is4():
		info := c.put(0, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		*(*unix.Inet4Pktinfo)(unsafe.Pointer(&info[0])) = unix.Inet4Pktinfo{Ifindex: int32(to.ifindex), Spec_dst: to.source.As4()}
		return unix.CmsgSpace(len(info))
	case to.source.Is6():
		info := c.put(0, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
		*(*unix.Inet6Pktinfo)(unsafe.Pointer(&info[0])) = unix.Inet6Pktinfo{Ifindex: uint32(to.ifindex), Addr: to.source.As16()}
		return unix.CmsgSpace(len(info))
	}
	return 0
}

// put starts a control message at an offset, and returns the place for its data.
func (c *control) put(at int, level, kind int32, size int) []byte {
	h := (*unix.Cmsghdr)(unsafe.Pointer(&c.bytes[at]))
	h.Level, h.Type = level, kind
	h.SetLen(unix.CmsgLen(size))
	return c.bytes[at+unix.CmsgLen(0):][:size]
}
