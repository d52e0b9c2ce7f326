package share

import (
	"slices"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

const (
	// Window is how many results of [Exchange.Next] the caller may have on their way at once.
	Window = 8

	maxUploads = 64
)

// An upload is a file that others have asked this member for.
type upload struct {
	file   record.File
	queued []bool
	recent []int // the last blocks sent, which a request may have crossed
	askers []clique.MemberID
}

func (x *Exchange) upload(f record.File) *upload {
	for _, u := range x.uploads {
		if u.file == f {
			return u
		}
	}
	return nil
}

// Serving reports whether Next has more to send.
func (x *Exchange) Serving() bool { return len(x.uploads) > 0 }

func (x *Exchange) sought(from clique.MemberID, m *message) {
	held := x.shelf.Held(m.file)
	for i := range held {
		if held[i] && m.blocks[i] {
			x.send(&message{kind: kindHave, file: m.file, whole: !slices.Contains(held, false)}, from)
			return
		}
	}
}

// dismiss takes askers off the uploads, and ends those that nobody waits for.
func (x *Exchange) dismiss(gone func(*upload, clique.MemberID) bool) {
	x.uploads = slices.DeleteFunc(x.uploads, func(u *upload) bool {
		u.askers = slices.DeleteFunc(u.askers, func(id clique.MemberID) bool { return gone(u, id) })
		return len(u.askers) == 0
	})
}

func (x *Exchange) wanted(from clique.MemberID, m *message) {
	if !slices.Contains(m.blocks, true) {
		x.dismiss(func(u *upload, id clique.MemberID) bool { return u.file == m.file && id == from })
		return
	}
	u := x.upload(m.file)
	if u == nil {
		if len(x.uploads) == maxUploads {
			return // the asker runs out of patience
		}
		u = &upload{file: m.file, queued: make([]bool, m.file.Blocks())}
		x.uploads = append(x.uploads, u)
	}
	if !slices.Contains(u.askers, from) {
		u.askers = append(u.askers, from)
	}
	for i, held := range x.shelf.Held(m.file) {
		// Without block 0 the asker can keep no other, so that one is always sent again.
		if held && m.blocks[i] && (i == 0 || !slices.Contains(u.recent, i)) {
			u.queued[i] = true
		}
	}
}

// giveWay stops one of two holders that were asked for the same file. Its askers then find the other.
func (x *Exchange) giveWay(from clique.MemberID, m *message) {
	if u := x.upload(m.file); u != nil {
		if u.queued[m.index] = false; from < x.self {
			clear(u.queued)
		}
	}
}

// Next returns a message to multicast as bulk, or nil. Files take turns, so a photo does not wait for a film.
func (x *Exchange) Next() []byte {
	if len(x.uploads) == 0 {
		return nil
	}
	u := x.uploads[0]
	x.uploads = x.uploads[1:]
	for i := slices.Index(u.queued, true); i >= 0; i = slices.Index(u.queued, true) {
		u.queued[i] = false
		if data, err := x.shelf.Get(u.file, i); err == nil {
			u.recent = append(u.recent[max(0, len(u.recent)-Window):], i)
			x.uploads = append(x.uploads, u)
			return (&message{kind: kindBlock, file: u.file, index: i, data: data}).encode()
		}
	}
	return (&message{kind: kindDone, file: u.file, askers: u.askers}).encode()
}
