package store

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/clique-mesh/clique/apps/chat/internal/record"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

const (
	maxRooms = 128
	maxSpans = 1 << 15 // of forgotten lines

	suffix = ".history"

	// A reader skips the kinds of record that it does not know.
	recordLine      = 'L'
	recordForgotten = 'F'
	recordPerson    = 'P'
	recordInput     = 'I'
)

// A History is the file of one room.
type History struct {
	store *Store
	path  string
}

// History names the file of the room with this [record.Scope]. Each scope has its
// own: lines from a private room must never be relayed into another that is
// called the same. The name of the room only makes the file easier to find.
func (s *Store) History(room, scope string) *History {
	sum := sha256.Sum256([]byte("clique chat 1 history " + scope))
	label := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return '_'
	}, strings.ToLower(room))
	return &History{s, filepath.Join(s.dir, fmt.Sprintf("%.32s-%x%s", label, sum[:16], suffix))}
}

// Exists reports whether anything is stored.
func (h *History) Exists() bool {
	_, err := os.Stat(h.path)
	return err == nil
}

// Load reads the history. If it is damaged, Load keeps the file under another
// name, carries on with the intact lines, and says so in report.
func (h *History) Load() (past record.History, report string, err error) {
	err = h.store.locked(func() error {
		past, report, err = h.read()
		if report != "" {
			return h.write(past)
		}
		return err
	})
	if errors.Is(err, os.ErrNotExist) {
		err = nil
	}
	return past, report, err
}

// Append stores lines, as Add does.
func (h *History) Append(lines []*record.Line) (report string, err error) {
	return h.Add(record.History{Lines: lines})
}

// Add stores more, in one write. It may have to compact the file, and then reports as Load does.
func (h *History) Add(more record.History) (report string, err error) {
	data := appendHistory(nil, more)
	err = h.store.locked(func() error {
		size, err := h.extend(data)
		if err != nil || size <= h.store.limits.HistoryBytes {
			return err
		}
		var past record.History
		if past, report, err = h.read(); err != nil {
			return err
		}
		return h.write(past)
	})
	return report, err
}

func appendHistory(b []byte, h record.History) []byte {
	if !h.Forgotten.Empty() {
		b = appendRecord(b, h.Forgotten.Append([]byte{recordForgotten}))
	}
	for _, p := range h.People {
		b = appendRecord(b, p.Append([]byte{recordPerson}))
	}
	for _, l := range h.Lines {
		b = appendLine(b, l)
	}
	for _, in := range h.Inputs { // after their lines: a torn write may double a line, but not lose it
		b = appendRecord(b, append([]byte{recordInput}, in[:]...))
	}
	return b
}

func appendLine(b []byte, l *record.Line) []byte {
	return appendRecord(b, l.Append([]byte{recordLine}))
}

// extend appends data and returns the file's new size.
func (h *History) extend(data []byte) (size int64, err error) {
	f, err := os.OpenFile(h.path, os.O_RDWR|os.O_APPEND, 0)
	if errors.Is(err, os.ErrNotExist) {
		return int64(len(data)), h.create(data)
	} else if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	var last [1]byte
	if _, err := f.ReadAt(last[:], info.Size()-1); err != nil || last[0] != '\n' {
		data = append([]byte("\n"), data...) // another process died in the middle of a line
	}
	_, err = f.Write(data)
	return info.Size() + int64(len(data)), err
}

func (h *History) create(data []byte) error {
	files, err := os.ReadDir(h.store.dir)
	if err != nil {
		return err
	}
	files = slices.DeleteFunc(files, func(f os.DirEntry) bool { return !strings.HasSuffix(f.Name(), suffix) })
	if len(files) >= maxRooms {
		return fmt.Errorf("%s holds %d rooms already; delete some", h.store.dir, maxRooms)
	}
	return replace(h.path, append(header("history"), data...))
}

// read returns what is worth keeping of the file. If report is set, the file has been moved away.
func (h *History) read() (past record.History, report string, err error) {
	records, damaged, err := readFile(h.path, "history")
	if err != nil {
		return past, "", err
	}
	var seen record.Set // processes that share a room each append its lines
	for _, rec := range records {
		r := record.NewReader(rec[1:])
		switch rec[0] {
		case recordForgotten:
			past.Forgotten.AddAll(r.Set(maxSpans))
		case recordPerson:
			if p := r.Person(); r.Err() == nil {
				past.People = append(past.People, p)
			}
		case recordInput:
			past.Inputs = append(past.Inputs, r.Input())
		case recordLine:
			l := r.Line()
			if id := l.ID(); r.Err() == nil && !seen.Has(id) && !past.Forgotten.Has(id) {
				seen.Add(id)
				past.Lines = append(past.Lines, l)
			}
		}
		if r.Err() != nil {
			damaged++
		}
	}
	forget(&past, h.store.limits.Lines)
	few := h.store.limits.Lines / 10
	past.People, past.Inputs = past.People[max(0, len(past.People)-few):], past.Inputs[max(0, len(past.Inputs)-few):]
	if damaged > 0 {
		kept, err := setAside(h.path)
		if err != nil {
			return past, "", err
		}
		report = fmt.Sprintf("The history file is damaged and has been kept as %s. Recovered %s.", kept, text.Count(len(past.Lines), "line"))
	}
	return past, report, nil
}

// write leaves about a quarter of the file's allowance free.
func (h *History) write(past record.History) error {
	fit, size := 0, 0
	for _, l := range slices.Backward(record.ByClock(past.Lines)) {
		if size += len(appendLine(nil, l)); int64(size) > h.store.limits.HistoryBytes/4*3 {
			break
		}
		fit++
	}
	forget(&past, fit)
	return replace(h.path, appendHistory(header("history"), past))
}

// forget drops all but the newest n lines, and remembers the ids of as many as it may.
func forget(past *record.History, n int) {
	var dropped []*record.Line
	past.Lines, dropped = record.Newest(past.Lines, n)
	for _, l := range dropped {
		if past.Forgotten.Spans() >= maxSpans {
			past.Forgotten = record.Set{}
		}
		past.Forgotten.Add(l.ID())
	}
}
