//go:build linux

package main

import (
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

const smallBuffer = 208 << 10 // Linux's default for net.core.rmem_default

// pinReceiveBuffers leaves every socket of this process with the default
// receive buffer. The limit, net.core.rmem_max, is one for the whole machine and
// not a benchmark's to change, so a seccomp filter makes requests for more
// succeed without effect.
func pinReceiveBuffers() error {
	const (
		load   = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		equal  = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		answer = unix.BPF_RET | unix.BPF_K
	)
	args := uint32(16) // offset of the first argument's low half in seccomp_data
	if cpu.IsBigEndian {
		args += 4
	}
	filter := []unix.SockFilter{
		{Code: load, K: 0},
		{Code: equal, K: unix.SYS_SETSOCKOPT, Jf: 6},
		{Code: load, K: args + 8},
		{Code: equal, K: unix.SOL_SOCKET, Jf: 4},
		{Code: load, K: args + 16},
		{Code: equal, K: unix.SO_RCVBUF, Jt: 1},
		{Code: equal, K: unix.SO_RCVBUFFORCE, Jf: 1},
		{Code: answer, K: unix.SECCOMP_RET_ERRNO}, // errno 0
		{Code: answer, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}

	runtime.LockOSThread() // both calls must come from one thread
	defer runtime.UnlockOSThread()
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("pin receive buffers: %w", err)
	}
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return fmt.Errorf("pin receive buffers: %w", errno)
	}
	return verifyPinned()
}

func verifyPinned() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 8<<20); err != nil {
		return err
	}
	got, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if err == nil && got != smallBuffer {
		err = fmt.Errorf("a socket gets %d bytes, not %d: see net.core.rmem_default", got, smallBuffer)
	}
	return err
}
