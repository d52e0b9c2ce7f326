package share

import (
	"slices"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/record"
)

const (
	gather   = 100 * time.Millisecond // from the first answer to a seek, for the others
	patience = 20 * time.Second       // for an answer, or for the next block
)

// A download is a file that this member wants.
type download struct {
	file     record.File
	holder   clique.MemberID // the best that has answered our last seek
	whole    bool            // it has all of the file
	asked    bool
	progress bool              // a block has come since the seek
	failed   []clique.MemberID // holders that supplied nothing, and are passed over while there are others
	due      time.Time
}

func (x *Exchange) download(f record.File) *download {
	for _, d := range x.downloads {
		if d.file == f {
			return d
		}
	}
	return nil
}

// Want fetches what the shelf lacks of f, until Drop. The caller bounds the number of files.
func (x *Exchange) Want(now time.Time, f record.File) {
	if x.download(f) == nil {
		d := &download{file: f}
		x.downloads = append(x.downloads, d)
		x.seek(now, d)
	}
}

// Drop gives f up.
func (x *Exchange) Drop(f record.File) {
	if d := x.download(f); d != nil && d.asked {
		x.send(&message{kind: kindWant, file: f, blocks: make([]bool, f.Blocks())}, d.holder)
	}
	x.downloads = slices.DeleteFunc(x.downloads, func(d *download) bool { return d.file == f })
}

// Deadline is when Tick is next due, or zero.
func (x *Exchange) Deadline() (next time.Time) {
	for _, d := range x.downloads {
		if next.IsZero() || d.due.Before(next) {
			next = d.due
		}
	}
	return next
}

// Tick asks the holders that have been chosen, and seeks again where nothing came.
func (x *Exchange) Tick(now time.Time) {
	for _, d := range x.downloads {
		switch {
		case now.Before(d.due):
		case d.holder == "":
			d.failed = nil
			x.seek(now, d)
		case d.asked:
			d.failed = append(d.failed, d.holder)
			x.seek(now, d)
		default:
			d.asked, d.due = true, now.Add(patience)
			x.send(&message{kind: kindWant, file: d.file, blocks: x.lacking(d.file)}, d.holder)
		}
	}
}

func (x *Exchange) lacking(f record.File) []bool {
	lacking := make([]bool, f.Blocks())
	copy(lacking, x.shelf.Held(f))
	for i := range lacking {
		lacking[i] = !lacking[i]
	}
	return lacking
}

func (x *Exchange) seek(now time.Time, d *download) {
	*d = download{file: d.file, failed: d.failed, due: now.Add(patience)}
	if lacking := x.lacking(d.file); slices.Contains(lacking, true) {
		x.send(&message{kind: kindSeek, file: d.file, blocks: lacking}, "")
	}
}

// offered prefers a holder of the whole file, and then the least id.
func (x *Exchange) offered(now time.Time, from clique.MemberID, m *message) {
	d := x.download(m.file)
	switch {
	case d == nil || d.asked || slices.Contains(d.failed, from):
	case d.holder == "":
		d.holder, d.whole, d.due = from, m.whole, now.Add(gather)
	case m.whole && !d.whole, m.whole == d.whole && from < d.holder:
		d.holder, d.whole = from, m.whole
	}
}

func (x *Exchange) received(now time.Time, m *message) {
	kept := x.shelf.Put(m.file, m.index, m.data)
	if d := x.download(m.file); d != nil && kept {
		if d.progress = true; d.asked {
			d.due = now.Add(patience)
		}
	}
}

func (x *Exchange) finished(now time.Time, from clique.MemberID, m *message) {
	if d := x.download(m.file); d != nil && d.asked && d.holder == from && slices.Contains(m.askers, x.self) {
		if !d.progress {
			d.failed = append(d.failed, from)
		}
		x.seek(now, d)
	}
}
