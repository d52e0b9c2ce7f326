package session

import "github.com/clique-mesh/clique/internal/wire"

// lately holds the members that did something in this keep-alive period, and in the last.
type lately struct {
	now, all wire.Set
	count    int // of all
}

func (l *lately) add(member int) {
	if !l.now.Has(member) {
		l.now.Add(member)
		l.all.Add(member)
		l.count = l.all.Len()
	}
}

func (l *lately) age() { *l = lately{all: l.now, count: l.now.Len()} }

// inherit carries a member over from the last view, where it had another index.
func (l *lately) inherit(member int, old *lately, was int) {
	if old.now.Has(was) {
		l.add(member)
	}
}
