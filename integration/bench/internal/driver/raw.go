//go:build linux

package main

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxPayload  = 65507 // of one UDP datagram, and so of all segments together
	maxSegments = 64
)

var rawGroup = unix.SockaddrInet4{Addr: [4]byte{239, 255, 77, 1}, Port: 7701}

// A rawMember sends one message a datagram, with no repair and no flow
// control, in blocking system calls. No protocol can do better on the same link.
type rawMember struct {
	fd      int
	checker *checker
	out     *batch
	queued  int // bytes of out
}

// openRaw uses sendmmsg and recvmmsg in every mode, UDP_SEGMENT in modes
// "segment" and "gro", and UDP_GRO in the last.
func openRaw(mode string, c *checker) (*rawMember, error) {
	if !slices.Contains([]string{"mmsg", "segment", "gro"}, mode) {
		return nil, fmt.Errorf("unknown raw mode %q", mode)
	}
	tx, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	rx, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		unix.SetsockoptInt(tx, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0),
		unix.SetsockoptInt(tx, unix.SOL_SOCKET, unix.SO_SNDBUF, 8<<20),
		unix.Connect(tx, &rawGroup),
		unix.SetsockoptInt(rx, unix.SOL_SOCKET, unix.SO_RCVBUF, 8<<20),
		unix.Bind(rx, &rawGroup),
		unix.SetsockoptIPMreq(rx, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreq{Multiaddr: rawGroup.Addr}),
	)
	out, in := newBatch(64, c.size), newBatch(64, c.size)
	if mode != "mmsg" {
		out = newBatch(4, min(maxSegments, maxPayload/c.size)*c.size)
		err = errors.Join(err, unix.SetsockoptInt(tx, unix.IPPROTO_UDP, unix.UDP_SEGMENT, c.size))
	}
	if mode == "gro" {
		in = newBatch(64, maxPayload)
		err = errors.Join(err, unix.SetsockoptInt(rx, unix.IPPROTO_UDP, unix.UDP_GRO, 1))
	}
	if err != nil {
		return nil, fmt.Errorf("raw socket: %w", err)
	}
	c.lossy = true
	go receiveRaw(rx, in, c)
	fmt.Println("view", len(c.counts)) // there is no membership: listening is all
	return &rawMember{fd: tx, checker: c, out: out}, nil
}

func receiveRaw(fd int, in *batch, c *checker) {
	for {
		n, err := mmsg(unix.SYS_RECVMMSG, fd, in.headers, unix.MSG_WAITFORONE)
		must(err)
		for i, h := range in.headers[:n] {
			for msg := range slices.Chunk(in.data[i*in.slot:][:h.length], c.size) {
				must(c.check(msg))
			}
		}
	}
}

func (r *rawMember) buffer() []byte { return r.out.data[r.queued:][:r.checker.size] }

func (r *rawMember) send(more bool) error {
	r.queued += r.checker.size
	if more && r.queued < len(r.out.data) {
		return nil
	}
	slots := 0
	for ; slots*r.out.slot < r.queued; slots++ {
		r.out.headers[slots].Iov.SetLen(min(r.out.slot, r.queued-slots*r.out.slot))
	}
	for unsent := r.out.headers[:slots]; len(unsent) > 0; {
		n, err := mmsg(unix.SYS_SENDMMSG, r.fd, unsent, 0)
		if err != nil {
			return err
		}
		unsent = unsent[n:]
	}
	// The sender does not hear itself, and must not pass for the slowest member.
	r.checker.counts[r.checker.self].Add(uint64(r.queued / r.checker.size))
	r.queued = 0
	return nil
}

// A batch is a row of equal slots, each with its mmsghdr.
type batch struct {
	data    []byte
	slot    int
	headers []mmsghdr
}

type mmsghdr struct {
	unix.Msghdr
	length uint32
}

func newBatch(slots, slot int) *batch {
	b := &batch{data: make([]byte, slots*slot), slot: slot, headers: make([]mmsghdr, slots)}
	for i := range b.headers {
		h := &b.headers[i]
		h.Iov = &unix.Iovec{Base: &b.data[i*slot]}
		h.Iov.SetLen(slot)
		h.SetIovlen(1)
	}
	return b
}

func mmsg(call uintptr, fd int, headers []mmsghdr, flags uintptr) (int, error) {
	n, _, errno := unix.Syscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), flags, 0, 0)
	switch errno {
	case 0:
		return int(n), nil
	case unix.EINTR:
		return 0, nil
	}
	return 0, errno
}
