package rig

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// enteredEnv marks the process that Enter has started.
const enteredEnv = "CLIQUE_RIG_ENTERED"

const privilegeHint = "run as root, or allow user namespaces: " +
	"sysctl user.max_user_namespaces=1000 (on Debian also kernel.unprivileged_userns_clone=1, " +
	"on Ubuntu kernel.apparmor_restrict_unprivileged_userns=0; in Docker, --privileged)"

// Enter gets this program the right to build rigs. Where it has that already,
// Enter returns nil. Otherwise it runs the program again in a user namespace,
// where Enter returns nil, and exits as that did. Call it before any other work.
func Enter() error {
	ns, err := newNamespace()
	if err == nil {
		ns.close()
		return nil
	}
	if !errors.Is(err, unix.EPERM) || os.Getenv(enteredEnv) != "" {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), enteredEnv+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		Pdeathsig:   unix.SIGKILL,
	}
	runtime.LockOSThread() // Pdeathsig follows the thread
	if err := cmd.Start(); err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("cannot make a user namespace (%w): %s", errors.Unwrap(err), privilegeHint)
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGQUIT)
	go func() {
		for s := range signals {
			_ = cmd.Process.Signal(s) // it may have ended
		}
	}()
	if cmd.Wait() != nil {
		os.Exit(max(1, cmd.ProcessState.ExitCode()))
	}
	os.Exit(0)
	return nil
}

// Pause stops a process that a Host started, and its children, as a suspended laptop is stopped.
func Pause(p *os.Process) error { return signalGroup(p, unix.SIGSTOP) }

// Resume undoes Pause.
func Resume(p *os.Process) error { return signalGroup(p, unix.SIGCONT) }

// Kill is kill -9 for a process that a Host started, and its children.
func Kill(p *os.Process) error { return signalGroup(p, unix.SIGKILL) }

func signalGroup(p *os.Process, s unix.Signal) error {
	// Once p has been waited for, its number may be somebody else's.
	if err := p.Signal(unix.Signal(0)); err != nil {
		return err
	}
	return unix.Kill(-p.Pid, s)
}

func threadID() int { return unix.Gettid() }

func unshareNetwork() error {
	switch err := unix.Unshare(unix.CLONE_NEWNET); {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOSPC):
		return fmt.Errorf("cannot make a network namespace (%w): raise the sysctl user.max_net_namespaces", err)
	default:
		return fmt.Errorf("cannot make a network namespace (%w): %s", err, privilegeHint)
	}
}

func tieToThread(cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = unix.SIGKILL
	cmd.SysProcAttr.Setpgid = !cmd.SysProcAttr.Setsid // a new session has a new group
}

// openTap makes a tap device that lasts as long as the file.
func openTap(name string) (*os.File, error) {
	const path = "/dev/net/tun"
	req, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("a delay needs %s (%w): modprobe tun, and let this user read and write it", path, err)
	}
	req.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, req); err != nil {
		return nil, errors.Join(fmt.Errorf("make a tap device: %w", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), path), nil
}
