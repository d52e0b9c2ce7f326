package wire

// An origin is the index of a stream of packets. Member i of n is origin i, and
// where the view has bulk streams, also origin n + i.
//
// This file decides where the transport falls back to version 1.

// HasBulk reports whether bulk messages have streams of their own. If not, they
// share those of the ordinary ones. An origin must fit in one byte.
func (v *View) HasBulk() bool { return v.Version >= Version2 && 2*len(v.Members) <= MaxMembers }

// HasFragments reports whether packets may be fragments.
func (v *View) HasFragments() bool { return v.Version >= Version2 }

// Continues reports whether the fragments of the previous view's unfinished
// messages carry over into this one. If not, those messages start again.
func (v *View) Continues(previous *View) bool {
	return v.HasFragments() && previous.HasFragments() && v.HasBulk() == previous.HasBulk()
}

// Origins is how many streams the view has, and so the length of a report or a cut.
func (v *View) Origins() int {
	if v.HasBulk() {
		return 2 * len(v.Members)
	}
	return len(v.Members)
}

// Sender is the member whose stream an origin is.
func (v *View) Sender(origin int) int {
	if origin >= len(v.Members) {
		return origin - len(v.Members)
	}
	return origin
}

// Bulk is the origin of a member's bulk stream, in a view that has them.
func (v *View) Bulk(member int) int { return len(v.Members) + member }

// OriginsOf returns the origins of some members.
func (v *View) OriginsOf(members Set) Set {
	origins := members
	if v.HasBulk() {
		for i := range members.All() {
			origins.Add(v.Bulk(i))
		}
	}
	return origins
}
