package pipe

import (
	"bufio"
	"context"
	"errors"
	"io"

	"github.com/clique-mesh/clique"
)

// A printer buffers events. A write that fails also fails every later one.
type printer interface {
	view(*clique.View) error
	message(*clique.Message) error
	Flush() error
}

func newPrinter(out io.Writer, asJSON bool) printer {
	w := bufio.NewWriterSize(out, bufferSize)
	if asJSON {
		return newJSONPrinter(w)
	}
	return linePrinter{w}
}

// printEvents prints until g is closed, and flushes whenever no event is ready.
func printEvents(g *clique.Group, p printer, a *audience) error {
	poll, cancel := context.WithCancel(context.Background())
	cancel()
	for {
		ev, err := g.Recv(poll)
		if err != nil {
			if err := p.Flush(); err != nil {
				return err
			}
			ev, err = g.Recv(context.Background())
		}
		switch ev := ev.(type) {
		case *clique.View:
			a.view(ev)
			err = p.view(ev)
		case *clique.Message:
			if ev.Stream == 0 { // the others belong to programs that share the room, such as the chat
				a.message(ev)
				err = p.message(ev)
			}
		}
		if errors.Is(err, clique.ErrClosed) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

type linePrinter struct{ *bufio.Writer }

func (linePrinter) view(*clique.View) error { return nil }

func (p linePrinter) message(m *clique.Message) error {
	if _, err := p.Write(m.Data); err != nil {
		return err
	}
	return p.WriteByte('\n')
}
