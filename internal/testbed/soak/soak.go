// Package soak is the logic of clique-soak. It runs real members on a rig,
// feeds them messages, strikes them with faults, has every event judged, and
// reports what it saw.
//
// A run is a series of rounds. Each starts from one view, applies a few faults,
// ends them, and waits for one view again. A last calm phase checks that
// everything was delivered.
package soak

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"github.com/clique-mesh/clique/internal/sim/check"
	"github.com/clique-mesh/clique/internal/testbed/cluster"
	"github.com/clique-mesh/clique/internal/testbed/rig"
)

// ErrViolation means that the run found a fault in Clique. Any other error from
// Run is the context's, or says why the run could not be made.
var ErrViolation = errors.New("violation")

// Run does one soak with a valid Config. The caller has called [rig.Enter].
// The summary is empty if the run never started.
func Run(ctx context.Context, cfg Config) (summary string, err error) {
	if cfg.Binary, err = findBinary(cfg.Binary); err != nil {
		return "", err
	}
	if err := prepareOutputs(cfg); err != nil {
		return "", err
	}
	network, err := rig.New(cfg.network())
	if err != nil {
		return "", err
	}
	defer network.Close()
	if err := network.BlockMulticast(cfg.Unicast); err != nil {
		return "", err
	}
	fmt.Fprintln(cfg.Progress, cfg.Command())
	r := newRun(cfg, network)
	defer r.cluster.Close()

	background, stop := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() { r.feed(background) })
	wg.Go(func() { r.watch(background) })
	err = classify(r.play(ctx))
	stop()
	wg.Wait()
	r.sample()

	rep := newReport(cfg, r.record.finish(), err)
	return rep.summary(), errors.Join(err, r.keep(rep, err))
}

func classify(err error) error {
	_, broken := errors.AsType[*check.Violation](err)
	_, misbehaved := errors.AsType[*cluster.Misbehaviour](err)
	if broken || misbehaved {
		return fmt.Errorf("%w: %w", ErrViolation, err)
	}
	return err
}

// keep writes the report and the logs, where they were asked for or the run failed.
func (r *run) keep(rep *report, verdict error) (err error) {
	var reports []string
	if r.cfg.Report != "" {
		reports = append(reports, r.cfg.Report)
	}
	dir := r.cfg.Logs
	if dir == "" && errors.Is(verdict, ErrViolation) {
		dir, err = newLogDir(r.cfg.Seed)
	}
	if dir != "" {
		reports = append(reports, filepath.Join(dir, "report.html"))
		err = errors.Join(r.cluster.SaveLogs(dir), os.WriteFile(filepath.Join(dir, "soak.log"), []byte(rep.journal()), 0o666))
	}
	for _, path := range reports {
		err = errors.Join(err, rep.write(path))
	}
	if dir != "" {
		fmt.Fprintf(r.cfg.Progress, "logs are in %s\n", dir)
	}
	return err
}

func newLogDir(seed uint64) (string, error) {
	pattern := fmt.Sprintf("clique-soak-%d-", seed)
	if dir, err := os.MkdirTemp(".", pattern); err == nil {
		return dir, nil
	}
	return os.MkdirTemp("", pattern)
}

// prepareOutputs fails now, not after an hour's run.
func prepareOutputs(cfg Config) error {
	if cfg.Logs != "" {
		if err := errors.Join(os.MkdirAll(cfg.Logs, 0o777), writable(filepath.Join(cfg.Logs, "soak.log"))); err != nil {
			return fmt.Errorf("--logs: %w", err)
		}
	}
	if cfg.Report != "" {
		if err := writable(cfg.Report); err != nil {
			return fmt.Errorf("--report: %w", err)
		}
	}
	return nil
}

// writable leaves the file as it found it.
func writable(path string) error {
	_, absent := os.Lstat(path)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	if absent != nil {
		defer os.Remove(path)
	}
	return f.Close()
}

// findBinary looks for clique where it was told to, or else beside this program and on the PATH.
func findBinary(given string) (string, error) {
	if given != "" {
		path, err := exec.LookPath(given)
		if err != nil {
			return "", fmt.Errorf("--clique: %w", err)
		}
		return path, nil
	}
	self, _ := os.Executable()
	for _, candidate := range []string{filepath.Join(filepath.Dir(self), "clique"), "clique"} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", errors.New("the clique command is neither beside clique-soak nor on the PATH: " +
		"in a checkout run 'go build -o bin/ ./cmd/...' and use bin/clique-soak, or name it with --clique")
}
