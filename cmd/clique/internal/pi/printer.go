package pi

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/clique-mesh/clique/apps/jitterbug"
)

const (
	maxWaiting = 1024        // lines
	drainTime  = time.Second // for them, at the end
)

// A Printer shows a node at work. It drops lines that the output does not take,
// because a holder that waited for its terminal would stop the whole ring.
type Printer struct {
	waiting chan jitterbug.Status
	done    chan struct{}
}

// NewPrinter starts a Printer. It calls failed if w does.
func NewPrinter(w io.Writer, asJSON bool, failed func(error)) *Printer {
	p := &Printer{make(chan jitterbug.Status, maxWaiting), make(chan struct{})}
	format := text
	if asJSON {
		format = jsonLine
	}
	go func() {
		defer close(p.done)
		for s := range p.waiting {
			if _, err := io.WriteString(w, format(s)); err != nil {
				failed(err)
				return
			}
		}
	}()
	return p
}

// Observe is for [jitterbug.Config].
func (p *Printer) Observe(s jitterbug.Status) {
	select {
	case p.waiting <- s:
	default:
	}
}

// Close prints what waits. Observe must not be called again.
func (p *Printer) Close() {
	close(p.waiting)
	select {
	case <-p.done:
	case <-time.After(drainTime):
	}
}

func text(s jitterbug.Status) string {
	var b strings.Builder
	p := Parse(s.Data)
	if s.Merged && p.Turns > 0 {
		fmt.Fprintf(&b, "merged with token %08x\n", s.Token)
	}
	if s.Turn {
		fmt.Fprintf(&b, "ring of %d  decimal %-5d %s\n", s.Nodes, p.Place(), p)
	} else if s.State == jitterbug.Orphan {
		b.WriteString("looking for the token\n")
	}
	return b.String()
}

func jsonLine(s jitterbug.Status) string {
	p, event := Parse(s.Data), "state"
	if s.Turn {
		event = "turn"
	}
	line, _ := json.Marshal(struct { // cannot fail
		Event  string          `json:"event"`
		State  jitterbug.State `json:"state"`
		Token  int32           `json:"token"`
		Nodes  int             `json:"nodes"`
		Merged bool            `json:"merged"`
		Turns  uint64          `json:"turns"`
		Digits string          `json:"digits"`
	}{event, s.State, s.Token, s.Nodes, s.Merged, p.Turns, p.Latest})
	return string(line) + "\n"
}
