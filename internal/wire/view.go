package wire

import "slices"

// A View is a list of members, as one of them sees it.
type View struct {
	ID      uint64
	Epoch   uint64
	Version Version  // the lowest of its members, so all agree on it
	Members []Member // the parts' members, one part after another
	Self    int
	Full    Set // who gives no credit to begin with

	Together Set         // who comes from the same view as Self
	Departed []Departure // the rest of that view
}

// A Departure is a member that did not step into a view with the others.
type Departure struct {
	Member
	Left bool // it said that it was leaving for good
}

// Index returns the place of an incarnation in the view, or -1.
func (v *View) Index(incarnation uint64) int {
	return slices.IndexFunc(v.Members, func(m Member) bool { return m.Incarnation == incarnation })
}

// For returns the view as the given member sees it, but for Departed.
// Self is -1 if the member is not listed.
func (f Install) For(incarnation uint64) View {
	v := View{ID: f.View, Version: f.Version, Self: -1}
	for _, part := range f.Parts {
		v.Epoch = max(v.Epoch, part.Epoch+1)
		members, first := part.Members, len(v.Members)
		for was := range part.Keep.All() {
			if members[0].Incarnation == incarnation {
				v.Self = len(v.Members)
			}
			if part.Full.Has(was) {
				v.Full.Add(len(v.Members))
			}
			v.Members, members = append(v.Members, members[0]), members[1:]
		}
		if v.Self >= first {
			v.Together = Everyone(len(v.Members)).Minus(Everyone(first))
		}
	}
	return v
}
