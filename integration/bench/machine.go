package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/internal/testbed/release"
)

// conditions describes the machine and the run.
func conditions(opt options) string {
	processor := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // not every architecture names its model
	for line := range strings.Lines(string(info)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			processor = strings.TrimSpace(value)
		}
	}
	kernel, _, _ := strings.Cut(sysctl("kernel/osrelease"), "-")
	jar := ""
	if opt.jgroups != contestant.DebianJGroups {
		jar = " -jgroups " + filepath.Base(opt.jgroups)
	}
	return fmt.Sprintf("%s, %d cores, Linux %s, rmem_max %s, %s; the release is %.7s; -runs %d -scale %g%s.",
		processor, runtime.NumCPU(), kernel, sysctl("net/core/rmem_max"), runtime.Version(), release.Latest(), opt.runs, opt.scale, jar)
}

func sysctl(name string) string {
	value, err := os.ReadFile("/proc/sys/" + name)
	if err != nil {
		return "unknown"
	}
	return strings.TrimSpace(string(value))
}

// warnIfBusy looks for other work on the machine. It hurts the peers most, and so flatters Clique.
func warnIfBusy() {
	const sample = 500 * time.Millisecond
	before, ok := idleSeconds()
	time.Sleep(sample)
	after, _ := idleSeconds()
	if idle := (after - before) / sample.Seconds() / float64(runtime.NumCPU()); ok && idle < 0.8 {
		log.Printf("the processors are only %.0f%% idle: expect noisy figures and unfair ratios", 100*idle)
	}
}

// idleSeconds is the sum over all processors since boot.
func idleSeconds() (idle float64, ok bool) {
	text, err := os.ReadFile("/proc/uptime")
	if err == nil {
		_, err = fmt.Sscan(string(text), new(float64), &idle)
	}
	return idle, err == nil
}
