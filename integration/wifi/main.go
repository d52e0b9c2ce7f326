//go:build linux

// Command wifi runs rooms over Linux's own Wi-Fi stack: 802.11s, batman-adv and
// hostapd, on the simulated radios of mac80211_hwsim. It boots Debian's kernel
// under QEMU, in a guest that has no network device and no disk. There the same
// program is init, runs the scenarios, and has the guarantee checker judge them.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"syscall"
	"time"

	"github.com/clique-mesh/clique/internal/stack"
)

// options reach the guest in a file.
type options struct {
	Only      string
	Rounds    int
	FailAfter time.Duration
	Verbose   bool

	Kernel, Clique string // files of the host, if given
}

func main() {
	if os.Getpid() == 1 && os.Args[0] == "/init" {
		runGuest()
		return
	}
	var opt options
	flag.StringVar(&opt.Only, "only", "", "run the scenarios whose names match `regexp`")
	flag.IntVar(&opt.Rounds, "rounds", 4, "how `often` the restart scenario starts the room anew")
	flag.DurationVar(&opt.FailAfter, "fail-after", stack.FailAfter, "the members' failure `time`; raise it if the guest cannot have a core to itself")
	flag.BoolVar(&opt.Verbose, "v", false, "print the members' logs after every scenario, not only after a failure")
	list := flag.Bool("list", false, "list the scenarios and run nothing")
	flag.StringVar(&opt.Clique, "clique", "", "the `file` of a static clique command to test (default: build one)")
	flag.StringVar(&opt.Kernel, "kernel", "", "the `file` of a Debian package linux-image-*-amd64 (default: fetch one with apt-get)")
	flag.Parse()

	chosen, err := choose(opt.Only)
	if err == nil && (flag.NArg() > 0 || opt.Rounds < 1 || opt.Rounds > 100) {
		err = errors.New("wifi takes only flags, and -rounds from 1 to 100")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "wifi:", err)
		os.Exit(2)
	}
	if *list {
		for _, s := range chosen {
			fmt.Printf("%-16s %s\n", s.name, s.about)
		}
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = runHost(ctx, opt, len(chosen))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "wifi:", err)
		os.Exit(1)
	}
}

func choose(pattern string) (chosen []scenario, err error) {
	only, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	for _, s := range scenarios {
		if only.MatchString(s.name) {
			chosen = append(chosen, s)
		}
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf("no scenario matches %q; see -list", pattern)
	}
	return chosen, nil
}
