//go:build linux

// Driver is one member of a benchmark, on Clique or on raw UDP multicast.
//
//	driver [flags] SELF MEMBERS SIZE
//
// The drivers of the peers, in Java and C, take the same arguments, make and
// check the same messages, and obey the same commands, one a line on stdin:
//
//	flood DURATION        send as fast as possible, then print "sent N"
//	pace COUNT GAP DELAY  send timestamped messages, then print "sent N"
//	mark                  print "mark TIME DIGEST COUNT...", a count for each sender
//	latencies             print "latencies L..." for the others' timestamped messages
//
// Times are in nanoseconds. A driver prints "view N" whenever its group changes,
// ends with its stdin, and exits 1 on a message that is damaged or out of order.
// This one also knows:
//
//	stop            end a flood early
//	stats           print "stats JSON"
//	profile PREFIX  start a CPU profile, and print "profile"
//	endprofile      end it, write a heap profile, and print "endprofile"
package main

import (
	"bufio"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"sync/atomic"
	"time"
)

// A medium carries one member's messages, and hands those that arrive to a checker.
type medium interface {
	// buffer returns the place for the next message.
	buffer() []byte
	// send sends it. With more, another follows at once.
	send(more bool) error
}

type driver struct {
	medium  medium
	checker *checker
	profile profiler
	sent    uint64      // belongs to the one command that is sending
	stopped atomic.Bool // cheaper than a look at the clock for each message
}

func main() {
	log.SetFlags(0)
	var opt cliqueOptions
	raw := flag.String("raw", "", "use raw UDP in this `mode`: mmsg, segment or gro")
	flag.BoolVar(&opt.total, "total", false, "send in total order")
	flag.BoolVar(&opt.sealed, "sealed", false, "use a private room")
	flag.BoolVar(&opt.smallBuffer, "small-buffer", false, "allow a receive buffer of 208 KiB only")
	flag.BoolVar(&opt.verbose, "v", false, "log to stderr")
	flag.Parse()
	var self, members, size int
	if _, err := fmt.Sscan(strings.Join(flag.Args(), " "), &self, &members, &size); err != nil || size < headerSize {
		log.Fatal("usage: driver [flags] SELF MEMBERS SIZE")
	}

	d := driver{checker: newChecker(self, members, size)}
	var err error
	if *raw != "" {
		d.medium, err = openRaw(*raw, d.checker)
	} else {
		d.medium, err = joinClique(opt, d.checker)
	}
	must(err)
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		must(d.obey(in.Text()))
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func (d *driver) obey(line string) error {
	switch verb, args, _ := strings.Cut(line, " "); verb {
	case "flood":
		var duration time.Duration
		if _, err := fmt.Sscan(args, &duration); err != nil {
			return fmt.Errorf("%q: %w", line, err)
		}
		d.stopped.Store(false)
		time.AfterFunc(duration, func() { d.stopped.Store(true) })
		go d.flood()
	case "stop":
		d.stopped.Store(true)
	case "pace":
		var count int
		var gap, delay time.Duration
		if _, err := fmt.Sscan(args, &count, &gap, &delay); err != nil {
			return fmt.Errorf("%q: %w", line, err)
		}
		go d.pace(count, gap, delay)
	case "mark":
		fmt.Println(verb, d.checker.mark())
	case "latencies":
		fmt.Println(verb, d.checker.takeLatencies())
	case "stats":
		m, ok := d.medium.(*cliqueMember)
		if !ok {
			return fmt.Errorf("only Clique has %s", verb)
		}
		return m.printStats()
	case "profile":
		defer fmt.Println(verb)
		return d.profile.start(args)
	case "endprofile":
		defer fmt.Println(verb)
		return d.profile.end()
	default:
		return fmt.Errorf("unknown command %q", line)
	}
	return nil
}

func (d *driver) flood() {
	for !d.stopped.Load() {
		d.send(0, true)
	}
	d.send(0, false)
	fmt.Println("sent", d.sent)
}

func (d *driver) pace(count int, gap, delay time.Duration) {
	due := time.Now().Add(delay)
	for range count {
		time.Sleep(time.Until(due))
		d.send(time.Now().UnixNano(), false)
		due = due.Add(gap)
	}
	fmt.Println("sent", d.sent)
}

func (d *driver) send(stamp int64, more bool) {
	d.checker.fill(d.medium.buffer(), d.sent, stamp)
	must(d.medium.send(more))
	d.sent++
}
