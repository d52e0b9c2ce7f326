package nstest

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

// outerEnv names the network namespace that the first process was started in.
// Its children inherit it, so a test may run its own binary again, in whatever
// namespace it has made.
const outerEnv = "CLIQUE_NSTEST_OUTER"

// freshEnv tells the one process that has to prepare the new namespaces.
const freshEnv = "CLIQUE_NSTEST_FRESH"

// isolate returns nil inside the namespaces, and an error if there are none.
// Otherwise it runs the program again inside them, and exits as that did.
func isolate() error {
	here, err := os.Readlink("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	if outer := os.Getenv(outerEnv); outer == "" || outer == here {
		return rerun(here)
	}
	if os.Getenv(freshEnv) == "" {
		return nil
	}
	return errors.Join(os.Unsetenv(freshEnv), prepare())
}

func rerun(outer string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	// ip and nft are in sbin, which an ordinary user's PATH lacks.
	cmd.Env = append(os.Environ(), outerEnv+"="+outer, freshEnv+"=1", "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	attr := &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL}
	if os.Geteuid() != 0 {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	cmd.SysProcAttr = attr

	runtime.LockOSThread() // Pdeathsig follows the thread, not the process
	if err := cmd.Start(); err != nil {
		runtime.UnlockOSThread()
		return err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGQUIT)
	go func() {
		for s := range signals {
			_ = cmd.Process.Signal(s) // it may have ended
		}
	}()
	if err := cmd.Wait(); err != nil {
		os.Exit(max(1, cmd.ProcessState.ExitCode()))
	}
	syscall.Exit(0) // os.Exit(0) would add an empty coverage report
	return nil
}

func prepare() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	if err := unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"); err != nil {
		return fmt.Errorf("mount /run: %w", err)
	}
	// Some containers refuse this. Only /sys/class/net is then out of date.
	_ = unix.Mount("sysfs", "/sys", "sysfs", 0, "")
	return loopbackUp()
}

func loopbackUp() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	lo, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	lo.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK)
	if err := unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, lo); err != nil {
		return fmt.Errorf("bring up lo: %w", err)
	}
	return nil
}
