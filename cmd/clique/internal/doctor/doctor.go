// Package doctor finds out why hosts do not see each other. It speaks a room's
// link protocol and WHOIS, but never says hello, so no view changes for it.
//
// This file drives the sockets and the clock. The rest is pure: a prober
// gathers facts into a Report, and the findings follow from the Report alone.
package doctor

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/seal"
	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/wire"
)

// Config is what a member of the room would be given.
type Config struct {
	Network  udp.Config
	Password string
	Key      []byte // in place of Password
}

// An Exam is one run of the doctor.
type Exam struct {
	cfg     Config
	carrier *udp.Carrier
	start   time.Time
	timer   *time.Timer

	mu     sync.Mutex // guards prober, and keeps writes apart
	prober *prober
}

// Open makes the sockets, which Run closes. A bad Config gives a udp.ErrConfig.
func Open(ctx context.Context, cfg Config) (*Exam, error) {
	room := cfg.Network.Room
	if !wire.ValidName(room) {
		return nil, fmt.Errorf("%w: a room's name is 1 to %d bytes of printable UTF-8", udp.ErrConfig, wire.MaxName)
	}
	key := cfg.Key
	if cfg.Password != "" {
		key = seal.DeriveKey(room, cfg.Password)
	}
	cfg.Network.Brief = true
	carrier, err := udp.Open(ctx, cfg.Network)
	if err != nil {
		return nil, err
	}
	var secret [32]byte
	_, _ = rand.Read(secret[:]) // cannot fail
	return &Exam{cfg: cfg, carrier: carrier, prober: newProber(room, ownName(), key, secret)}, nil
}

func ownName() string {
	host, _ := os.Hostname() // a name without one will do
	if name := "doctor@" + cmp.Or(host, "localhost"); wire.ValidName(name) {
		return name
	}
	return "doctor"
}

// Run probes for that long, or until ctx ends, and reports what it has seen. Call it once.
func (e *Exam) Run(ctx context.Context, length time.Duration) *Report {
	ctx, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	e.start, e.timer = time.Now(), time.NewTimer(0)
	defer e.timer.Stop()
	dropped := reversePathDrops()
	e.carrier.Start(receiver{e})
	for ctx.Err() == nil {
		select {
		case <-e.timer.C:
			e.step(func(time.Duration) {})
		case <-ctx.Done():
		}
	}
	_ = e.carrier.Close() // the report is good all the same

	r := e.prober.report(time.Since(e.start), e.carrier.Status())
	r.Room, r.Private, r.OnlyIPv6 = e.cfg.Network.Room, e.cfg.Password != "" || e.cfg.Key != nil, e.cfg.Network.IPv6 && !e.cfg.Network.IPv4
	r.System, r.ReversePathDrops = runtime.GOOS, reversePathDrops()-dropped
	return r
}

// reversePathDrops reads Linux's count from lines of names, each followed by one of values. Elsewhere it is 0.
func reversePathDrops() int {
	text, _ := os.ReadFile("/proc/net/netstat") // without it there is no evidence
	column := -1
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		if column >= 0 && column < len(fields) {
			n, _ := strconv.Atoi(fields[column]) // as above
			return n
		}
		column = slices.Index(fields, "IPReversePathFilter")
	}
	return 0
}

// step gives the prober an input, and writes what follows from it.
func (e *Exam) step(input func(now time.Duration)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Since(e.start)
	input(now)
	out, deadline := e.prober.tick(now)
	e.carrier.Write(out)
	e.timer.Reset(deadline - now)
}

type receiver struct{ e *Exam }

func (r receiver) Attach(a link.Attachment) {
	r.e.step(func(now time.Duration) { r.e.prober.attach(now, a) })
}

func (r receiver) Receive(batch []link.Datagram) {
	r.e.step(func(now time.Duration) {
		for _, d := range batch {
			r.e.prober.receive(now, d)
		}
	})
}
