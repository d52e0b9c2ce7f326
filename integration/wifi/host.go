//go:build linux

package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// guestTools are copied from this machine into the guest, and hostTools make and run it.
// Both map a tool to its Debian package.
var (
	guestTools = map[string]string{
		"sh": "dash", "ip": "iproute2", "iw": "iw", "batctl": "batctl", "modprobe": "kmod",
		"hostapd": "hostapd", "wpa_supplicant": "wpasupplicant",
	}
	hostTools = map[string]string{
		"qemu-system-x86_64": "qemu-system-x86", "cpio": "cpio", "depmod": "kmod", "dpkg-deb": "dpkg", "tar": "tar", "ldd": "libc-bin",
	}
)

// quickKernel spares an emulated processor what it is slowest at. Without the TSC, every reading of the clock is I/O.
const quickKernel = "clocksource=tsc tsc=reliable mitigations=off init_on_alloc=0 cryptomgr.notests"

// allPassed is the guest's last line if it has earned it.
const allPassed = "all scenarios passed"

func runHost(ctx context.Context, opt options, count int) error {
	if err := findTools(); err != nil {
		return err
	}
	kernel, err := unpackKernel(ctx, opt.Kernel)
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp("", "clique-wifi")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	image := filepath.Join(work, "initrd")
	if err := buildImage(ctx, image, filepath.Join(work, "root"), kernel, opt); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(count)*4*time.Minute+time.Duration(opt.Rounds)*time.Minute)
	defer cancel()
	return boot(ctx, kernel, image)
}

func findTools() error {
	if runtime.GOARCH != "amd64" {
		return errors.New("the guest runs this machine's tools, so this must be an amd64 machine")
	}
	if err := os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin"); err != nil {
		return err
	}
	var missing []string
	for _, tools := range []map[string]string{hostTools, guestTools} {
		for tool, pkg := range tools {
			if _, err := exec.LookPath(tool); err != nil {
				missing = append(missing, pkg)
			}
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("tools are missing; on Debian: apt-get install %s", strings.Join(missing, " "))
	}
	return nil
}

// boot emulates the processor, since KVM is missing or hangs on many virtual machines.
func boot(ctx context.Context, k kernel, image string) error {
	cmd := exec.CommandContext(ctx, "qemu-system-x86_64", "-accel", "tcg", "-m", "1024", "-nic", "none",
		"-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", k.image(), "-initrd", image, "-append", "console=ttyS0 loglevel=1 panic=-1 "+quickKernel)
	cmd.Stderr = os.Stderr
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	passed := false
	for lines := bufio.NewScanner(out); lines.Scan(); {
		fmt.Println(lines.Text())
		passed = passed || lines.Text() == allPassed
	}
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("the guest: %w", cmp.Or(ctx.Err(), err))
	}
	if !passed {
		return errors.New("not all scenarios passed")
	}
	return nil
}

// run returns a command's output, or an error with its diagnostics.
func run(ctx context.Context, dir string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(out), nil
}
