package request

import (
	"context"
	"time"

	"github.com/clique-mesh/clique"
)

// patience is how long a member has to greet. One that does not use this package
// never will, and nothing else tells it from one whose handler is slow. It exceeds
// the default FailAfter, so that a newcomer that crashes is reported as departed.
const patience = 5 * time.Second

// install takes a view. It is called with d.mu held, as are learn and reach.
func (d *Dispatcher) install(v *clique.View) {
	d.roster.install(v)
	if len(v.Joined) == 0 && d.roster.views > 1 {
		return
	}
	raise(d.toGreet)
	if len(v.Members) > 1 {
		raise(d.toWatch)
	}
}

func raise(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (d *Dispatcher) learn(p *peer, r role) {
	if p.role = r; r == notServing {
		d.fail(p.Member, ErrNoHandler)
	}
}

// reach takes our own mark: those who had joined by that view have had their time.
func (d *Dispatcher) reach(view uint64) {
	select {
	case <-d.ready:
	default:
		close(d.ready)
	}
	for _, p := range d.roster.silent(view) {
		d.learn(p, notServing)
	}
}

// greet tells whoever joins whether this member has a handler.
func (d *Dispatcher) greet() {
	greeting := frame{kind: kindServing}
	if d.handler == nil {
		greeting.kind = kindNotServing
	}
	for d.await(d.running, d.toGreet) == nil {
		_ = d.send(d.running, "", greeting) // it fails only when the member stops
	}
}

// watch marks the end of discovery, and then of each newcomer's time to greet. A
// mark passes through the stream of events, behind all that has arrived, so a
// reader that is late itself blames nobody for it.
func (d *Dispatcher) watch() {
	mark := func(view uint64) {
		_ = d.send(d.running, d.group.Self().ID, frame{kind: kindMark, number: view}) // as in greet
	}
	if d.await(d.running, d.group.Discovered()) == nil {
		mark(0)
	}
	for d.await(d.running, d.toWatch) == nil {
		d.mu.Lock()
		view := d.roster.views
		d.mu.Unlock()

		waiting, cancel := context.WithTimeout(d.running, patience)
		<-waiting.Done()
		cancel()

		d.mu.Lock()
		silent := d.roster.silent(view)
		d.mu.Unlock()
		if len(silent) > 0 {
			mark(view)
		}
	}
}
