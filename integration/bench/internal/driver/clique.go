//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/clique-mesh/clique"
)

type cliqueOptions struct{ total, sealed, smallBuffer, verbose bool }

// A cliqueMember uses the public API as any program would.
type cliqueMember struct {
	group *clique.Group
	total bool
	msg   []byte
}

func joinClique(opt cliqueOptions, c *checker) (*cliqueMember, error) {
	cfg := clique.Config{Name: fmt.Sprint("m", c.self)}
	if opt.sealed {
		// A key seals as a password does, without Argon2's time and memory at the start.
		cfg.Key = c.pattern[:32]
	}
	if opt.verbose {
		cfg.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil))
	}
	if opt.smallBuffer {
		if err := pinReceiveBuffers(); err != nil {
			return nil, err
		}
	}
	g, err := clique.Join(context.Background(), "bench", cfg)
	if err != nil {
		return nil, err
	}
	c.ordered = opt.total
	m := &cliqueMember{group: g, total: opt.total, msg: make([]byte, c.size)}
	go m.receive(c)
	return m, nil
}

func (m *cliqueMember) receive(c *checker) {
	for {
		ev, err := m.group.Recv(context.Background())
		must(err)
		switch ev := ev.(type) {
		case *clique.Message:
			must(c.check(ev.Data))
		case *clique.View:
			fmt.Println("view", len(ev.Members))
		}
	}
}

func (m *cliqueMember) buffer() []byte { return m.msg }

func (m *cliqueMember) send(bool) error {
	if m.total {
		_, err := m.group.SendWith(context.Background(), m.msg, clique.Options{Total: true})
		return err
	}
	return m.group.Send(context.Background(), m.msg)
}

func (m *cliqueMember) printStats() error {
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	var used unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &used); err != nil {
		return err
	}
	line, err := json.Marshal(struct {
		clique.Stats
		Allocations uint64
		CPU         int64
	}{m.group.Stats(), mem.Mallocs, used.Utime.Nano() + used.Stime.Nano()})
	if err != nil {
		return err
	}
	fmt.Println("stats", string(line))
	return nil
}
