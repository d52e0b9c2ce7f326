package wire

// A Version is a release of the protocol. A view speaks the lowest of its members'.
// It travels as a trailing field, so its absence means the first.
type Version uint8

// The versions.
const (
	Version1 Version = 1 + iota
	Version2
	Latest = Version2
)

func (w writer) version(v Version) writer {
	if v <= Version1 {
		return w
	}
	return w.u8(uint8(v))
}

func (r *reader) version() Version {
	if !r.more() {
		return Version1
	}
	return max(Version(r.u8()), Version1)
}
