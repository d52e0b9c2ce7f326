package session

import "github.com/clique-mesh/clique/internal/wire"

// lately holds the members that did something in this keep-alive period, and in the last.
type lately struct{ now, before wire.Set }

func (l *lately) all() wire.Set { return l.now.Or(l.before) }

func (l *lately) age() { l.now, l.before = wire.Set{}, l.now }

// inherit carries a member over from the last view, where it had another index.
func (l *lately) inherit(member int, old *lately, was int) {
	if old.now.Has(was) {
		l.now.Add(member)
	}
}
