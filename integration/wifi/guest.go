//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// runGuest is init. It ends by turning the machine off.
func runGuest() {
	if err := runScenarios(); err != nil {
		fmt.Println(err)
	} else {
		fmt.Println(allPassed)
	}
	_ = unix.IoctlSetInt(int(os.Stdout.Fd()), unix.TCSBRK, 1) // waits for the console
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)          // if it fails, the end of init stops the guest too
}

func runScenarios() error {
	var opt options
	text, err := os.ReadFile(optionsFile)
	if err = errors.Join(err, json.Unmarshal(text, &opt), mountAll(), os.Setenv("PATH", "/sbin")); err != nil {
		return err
	}
	chosen, err := choose(opt.Only)
	if err != nil {
		return err
	}
	if _, err := run(context.Background(), "", "modprobe", "mac80211_hwsim", fmt.Sprint("radios=", stations*len(chosen))); err != nil {
		return err
	}
	failed := 0
	for i, s := range chosen {
		start := time.Now()
		notes, err := s.play(opt, stations*i)
		verdict := "ok"
		if err != nil {
			verdict, notes = "FAIL", fmt.Sprint(notes, " ", err)
			failed++
		}
		fmt.Printf("%-4s %-16s %3.0f s %s\n", verdict, s.name, time.Since(start).Seconds(), notes)
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d scenarios failed", failed, len(chosen))
	}
	return nil
}

func mountAll() error {
	for _, m := range [][2]string{
		{"proc", "/proc"}, {"sysfs", "/sys"}, {"debugfs", "/sys/kernel/debug"}, {"devtmpfs", "/dev"}, {"tmpfs", "/tmp"},
	} {
		if err := errors.Join(os.MkdirAll(m[1], 0o755), unix.Mount(m[0], m[1], m[0], 0, "")); err != nil {
			return fmt.Errorf("mount %s: %w", m[1], err)
		}
	}
	return nil
}
