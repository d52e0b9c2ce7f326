//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/clique-mesh/clique/internal/testbed/cluster"
)

const (
	// patience bounds every wait. It is no target: the processor is emulated.
	patience = 90 * time.Second
	// talkEvery is the room's pace. The next message must acknowledge the last before a
	// tail summary is due, at 150 ms, or those would be counted as if they were relayed.
	talkEvery = 125 * time.Millisecond
)

var background = context.Background()

type members = []*cluster.Member

// A room is one scenario's members, all judged by the guarantee checker.
type room struct {
	*cluster.Cluster
	scenario
	net   *network
	opt   options
	notes []string
}

// play runs a scenario, and returns its figures.
func (s scenario) play(opt options, firstRadio int) (notes string, err error) {
	n, err := newNetwork(firstRadio, s.chain)
	if err != nil {
		return "", err
	}
	defer n.close()
	if err := s.setUp(n); err != nil {
		return "", err
	}
	r := &room{Cluster: cluster.New(cluster.Config{Rig: n.Rig, Binary: cliqueBinary, Room: "wifi"}), scenario: s, net: n, opt: opt}
	defer r.Close()
	if err = s.story(r); err != nil || opt.Verbose {
		err = errors.Join(err, r.printLogs())
	}
	return strings.Join(r.notes, ", "), err
}

func (r *room) notef(format string, args ...any) {
	r.notes = append(r.notes, fmt.Sprintf(format, args...))
}

// form starts the members without waiting for the network to be ready.
func (r *room) form() (all members, err error) {
	for _, station := range r.members {
		m, err := r.Start(station, cluster.Options{Args: []string{"--fail-after", r.opt.FailAfter.String()}})
		if err != nil {
			return nil, err
		}
		all = append(all, m)
	}
	start := time.Now()
	err = r.await(func() error { return cluster.OneView(all...) })
	r.notef("formed in %.1f s", time.Since(start).Seconds())
	return all, err
}

// await polls more slowly than the cluster would, since the members need the processor.
func (r *room) await(missing func() error) error {
	for start := time.Now(); ; time.Sleep(2 * talkEvery) {
		if err := cmp.Or(r.Err(), missing()); err == nil || r.Err() != nil || time.Since(start) > patience {
			return err
		}
	}
}

func (r *room) leave(all members) error {
	for _, m := range all {
		m.Leave()
	}
	for _, m := range all {
		if err := r.await(m.Gone); err != nil {
			return err
		}
	}
	return nil
}

func (r *room) settle(group members) error {
	return r.await(func() error { return r.Settled(group...) })
}

// talk has each member send so many messages, taking turns.
func (r *room) talk(group members, count int) error {
	for range count {
		for _, m := range group {
			m.Send(100)
			time.Sleep(talkEvery)
		}
	}
	return r.Err()
}

// talkUntilOneView keeps all members talking, and notes under a name how long it took.
func (r *room) talkUntilOneView(name string, group members) error {
	start := time.Now()
	for missing := cluster.OneView(group...); missing != nil; missing = cluster.OneView(group...) {
		if time.Since(start) > patience {
			return missing
		}
		if err := r.talk(r.Running(), 1); err != nil {
			return err
		}
	}
	if name != "" {
		r.notef("%s in %.1f s", name, time.Since(start).Seconds())
	}
	return nil
}

// countDatagrams demands that Clique relays only where the network below does not.
// Unrelayed, a message takes little more than one datagram. Relayed, it takes at
// least 1.75 in these networks.
func (r *room) countDatagrams(all members) error {
	const warmUp, count, relayedAbove = 12, 12, 1.7
	if err := r.talk(all, warmUp); err != nil { // relaying may have helped while the network came up
		return err
	}
	before, beforeErr := r.net.datagrams()
	talkErr := r.talk(all, count)
	after, afterErr := r.net.datagrams()
	if err := errors.Join(beforeErr, talkErr, afterErr); err != nil {
		return err
	}
	each := float64(after-before) / float64(count*len(all))
	if r.notef("%.2f datagrams a message", each); each > relayedAbove != r.relays {
		return fmt.Errorf("relaying should be %v", r.relays)
	}
	return nil
}

// printLogs keeps only the diagnostics, for the console is slow.
func (r *room) printLogs() error {
	if err := r.SaveLogs(r.net.dir); err != nil {
		return err
	}
	for _, station := range r.members {
		text, err := os.ReadFile(filepath.Join(r.net.dir, fmt.Sprintf("host%d.log", station)))
		if err != nil {
			return err
		}
		for line := range strings.Lines(string(text)) {
			if !strings.Contains(line, " send #") && !strings.Contains(line, " got ") && !strings.Contains(line, `{"event"`) {
				fmt.Print("    ", line)
			}
		}
	}
	return nil
}
