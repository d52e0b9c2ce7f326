// Bench measures Clique against its targets, side by side with its latest release,
// JGroups, Corosync, NORM and raw UDP, in network namespaces of its own. Run it from the
// module's root. docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/clique-mesh/clique/integration/bench/internal/contestant"
	"github.com/clique-mesh/clique/integration/bench/internal/report"
	"github.com/clique-mesh/clique/integration/bench/internal/trial"
	"github.com/clique-mesh/clique/internal/testbed/release"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

type options struct {
	only                                         *regexp.Regexp
	runs                                         int
	scale                                        float64
	out, docs, jgroups                           string
	long, peers, release, list, profile, verbose bool
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")
	opt := parseFlags()
	rows := choose(catalogue(), opt.only, opt.long || opt.list)
	if len(rows) == 0 {
		usage("no row matches %q: see -list", opt.only)
	}
	if opt.list {
		for _, r := range rows {
			fmt.Println(r)
		}
		return
	}
	if opt.release {
		for i, r := range rows {
			rows[i] = r.besideRelease()
		}
	}
	if err := run(opt, rows); err != nil {
		log.Fatal(err)
	}
}

func parseFlags() options {
	opt := options{jgroups: contestant.DebianJGroups}
	flag.Func("only", "measure the rows whose names match `regexp`", func(s string) (err error) {
		opt.only, err = regexp.Compile(s)
		return err
	})
	flag.BoolVar(&opt.long, "long", false, "measure the rows under long/ too")
	flag.BoolVar(&opt.list, "list", false, "list the rows and measure nothing")
	flag.IntVar(&opt.runs, "runs", 3, "take the median of `n` runs")
	flag.Float64Var(&opt.scale, "scale", 1, "multiply every measured period by this `factor`")
	flag.BoolVar(&opt.peers, "peers", true, "run JGroups, Corosync and NORM")
	flag.BoolVar(&opt.release, "release", false, "put the figure of the latest release beside every row")
	flag.Func("jgroups", "run the JGroups in this `jar` (default "+opt.jgroups+")", func(s string) (err error) {
		if opt.jgroups, err = filepath.Abs(s); err == nil {
			_, err = os.Stat(opt.jgroups)
		}
		return err
	})
	flag.BoolVar(&opt.profile, "profile", false, "write CPU and heap profiles of Clique's members, from each row's first run")
	flag.BoolVar(&opt.verbose, "v", false, "print each run's figures, and the members' logs and Stats")
	flag.StringVar(&opt.out, "out", "bench-out", "the `folder` for programs, results and profiles")
	flag.StringVar(&opt.docs, "docs", "", "put the table and the chart into performance.md in this `folder`")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		usage("unexpected argument %q: choose rows with -only", flag.Arg(0))
	case opt.runs < 1 || opt.runs > 25:
		usage("-runs must be from 1 to 25")
	case !(opt.scale >= 0.01 && opt.scale <= 100):
		usage("-scale must be from 0.01 to 100")
	}
	return opt
}

func usage(format string, args ...any) {
	log.Printf(format, args...)
	os.Exit(2)
}

func run(opt options, rows []row) error {
	if opt.docs != "" {
		// Better to learn now than after the run.
		if _, _, err := readManual(opt.docs); err != nil {
			return err
		}
	}
	if err := rig.Enter(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	r, err := newRunner(ctx, opt, rows)
	if err != nil {
		return err
	}

	warnIfBusy()
	var results []report.Row
	fmt.Println(conditions(opt))
	fmt.Println(report.TextHeader())
	for _, row := range rows {
		result := r.measure(ctx, row)
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		fmt.Println(result.Text())
		results = append(results, result)
		if err := save(opt, results); err != nil {
			return err
		}
	}
	failed := report.Count(results, report.Failed)
	fmt.Printf("%d met, %d missed, %d skipped, %d failed; results are in %s\n", report.Count(results, report.Met),
		report.Count(results, report.Missed), report.Count(results, report.Skipped), failed, opt.out)
	if opt.docs != "" {
		if err := publish(opt, results); err != nil {
			return err
		}
	}
	if failed > 0 {
		return errors.New("some rows could not be measured")
	}
	return nil
}

// newRunner builds every program first, so that no compiler runs beside a measurement.
func newRunner(ctx context.Context, opt options, rows []row) (*runner, error) {
	labs := map[bool]*trial.Lab{} // by whether they run the release
	r := &runner{opt: opt, skipped: map[contestant.Kind]bool{}, outcomes: map[entry]*outcome{}}
	r.run = func(ctx context.Context, e entry, profile string) (trial.Figures, error) {
		return labs[e.released].Run(ctx, e.trial, profile)
	}
	for _, row := range rows {
		for _, s := range row.sources() {
			if labs[s.released] == nil {
				lab, err := newLab(ctx, opt, s.released)
				if err != nil {
					return nil, err
				}
				labs[s.released] = lab
			}
			k := s.trial.Contestant()
			if r.skipped[k] || k.IsPeer() && !opt.peers {
				r.skipped[k] = true
			} else if err := labs[s.released].Kit.Build(ctx, k); errors.Is(err, contestant.ErrMissing) {
				log.Printf("skipping %s: %v", k, err)
				r.skipped[k] = true
			} else if err != nil {
				return nil, err
			}
		}
	}
	return r, nil
}

func newLab(ctx context.Context, opt options, released bool) (lab *trial.Lab, err error) {
	dir, from := "kit", contestant.Sources{JGroups: opt.jgroups}
	if released {
		dir = "kit-release"
		if from.Tree, err = release.Tree(ctx, release.Latest()); err != nil {
			return nil, err
		}
	}
	lab = &trial.Lab{Scale: opt.scale}
	if opt.verbose {
		lab.Log = log.New(os.Stderr, "    ", 0)
	}
	lab.Kit, err = contestant.NewKit(filepath.Join(opt.out, dir), from)
	return lab, err
}
