package rig

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
)

var errClosed = errors.New("the rig is closed")

// A namespace is a network namespace and the one thread that lives in it.
// Commands are forked from that thread, so they start inside, and the kernel
// kills them when it ends.
type namespace struct {
	thread int
	calls  chan func()
	closed chan struct{}
	close  func()
}

func newNamespace() (*namespace, error) {
	ns := &namespace{calls: make(chan func()), closed: make(chan struct{})}
	ns.close = sync.OnceFunc(func() { close(ns.closed) })
	ready := make(chan error)
	go ns.serve(ready)
	return ns, <-ready
}

func (ns *namespace) serve(ready chan<- error) {
	runtime.LockOSThread() // and return locked, which ends the thread
	if ns.thread = threadID(); ns.thread == os.Getpid() {
		// The main thread never ends, and /proc/self shows its namespace. Hold it while another is found.
		found := make(chan error)
		go ns.serve(found)
		err := <-found
		runtime.UnlockOSThread()
		ready <- err
		return
	}
	err := unshareNetwork()
	ready <- err
	for err == nil {
		select {
		case call := <-ns.calls:
			call()
		case <-ns.closed:
			return
		}
	}
}

func (ns *namespace) do(f func() error) error {
	done := make(chan error, 1)
	select {
	case ns.calls <- func() { done <- f() }:
		return <-done
	case <-ns.closed:
		return errClosed
	}
}

func (ns *namespace) start(cmd *exec.Cmd) error {
	tieToThread(cmd)
	return ns.do(cmd.Start)
}

func (ns *namespace) run(stdin, tool string, args ...string) (string, error) {
	path, err := lookTool(tool)
	if err != nil {
		return "", err
	}
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(path, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := ns.start(cmd); err != nil {
		return "", err
	}
	if err := cmd.Wait(); err != nil {
		return "", fmt.Errorf("%s %s: %w: %s%s", tool, strings.Join(args, " "), err,
			bytes.TrimSpace(stderr.Bytes()), kernelHint(stderr.String()))
	}
	return stdout.String(), nil
}

// batch runs a script of an iproute2 tool.
func (ns *namespace) batch(tool, script string) error {
	_, err := ns.run(script, tool, "-batch", "-")
	return err
}

// sysctl applies settings of the form path=value under /proc/sys/net. They all
// turn something off, so one that this kernel lacks is no error.
func (ns *namespace) sysctl(settings ...string) error {
	return ns.do(func() error {
		for _, s := range settings {
			path, value, _ := strings.Cut(s, "=")
			err := os.WriteFile("/proc/sys/net/"+path, []byte(value), 0)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("%w; in a container, make /proc/sys writable (Docker: --privileged)", err)
			}
		}
		return nil
	})
}

// lookTool also looks in sbin, which an ordinary user's PATH lacks.
func lookTool(tool string) (string, error) {
	for _, dir := range []string{"", "/usr/sbin/", "/sbin/"} {
		if path, err := exec.LookPath(dir + tool); err == nil {
			return path, nil
		}
	}
	switch tool {
	case "ip", "tc", "bridge":
		return "", fmt.Errorf("%s is not installed: install the package iproute2 (on Fedora, iproute and iproute-tc)", tool)
	case "nft":
		return "", errors.New("nft is not installed: install the package nftables")
	}
	return "", fmt.Errorf("%s is not installed", tool)
}

// kernelHint recognizes the ways in which ip, tc and nft say that the kernel lacks a module.
func kernelHint(stderr string) string {
	for _, sign := range []string{"Unknown device type", "kind is unknown", "not supported", "Could not process rule", "Failed to load TC", "classifier not found"} {
		if strings.Contains(stderr, sign) {
			return "\nthe kernel may lack a module; as root: modprobe -a veth bridge nf_tables nft_numgen ifb sch_tbf sch_ingress cls_u32 act_mirred tun"
		}
	}
	return ""
}
