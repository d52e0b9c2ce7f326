package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// A Table is a short list in a file of its own, one JSON record to a row.
// Without a store, or while the file cannot be written, it lives in memory.
// It is safe for concurrent use.
type Table[T any] struct {
	store *Store
	name  string

	mu      sync.Mutex
	unsaved bool
	rows    []T // if unsaved
}

// NewTable names a table. s may be nil.
func NewTable[T any](s *Store, name string) *Table[T] {
	return &Table[T]{store: s, name: name, unsaved: s == nil}
}

// Rows returns the intact rows as they are now, whichever process wrote them.
func (t *Table[T]) Rows() []T {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.current()
}

func (t *Table[T]) current() []T {
	if t.unsaved {
		return slices.Clone(t.rows)
	}
	rows, _, _ := t.read() // Update reports trouble
	return rows
}

// Update replaces the rows with what change makes of them, and writes only if
// that differs. After an error the change holds for this run at least.
func (t *Table[T]) Update(change func([]T) []T) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.store == nil {
		t.rows = change(t.rows)
		return nil
	}
	var report error
	changed := false
	err := t.store.locked(func() error {
		rows, damaged, err := t.read()
		if err != nil {
			return err
		}
		before := t.encode(rows)
		if t.unsaved {
			rows = t.rows
		}
		if damaged {
			kept, err := setAside(t.path())
			if err != nil {
				return err
			}
			report = fmt.Errorf("%s was damaged, and has been kept as %s", t.path(), kept)
		}
		t.rows, changed = change(rows), true
		if after := t.encode(t.rows); damaged || !bytes.Equal(before, after) {
			return replace(t.path(), after)
		}
		return nil
	})
	if !changed {
		t.rows = change(t.current())
	}
	t.unsaved = err != nil
	return errors.Join(err, report)
}

func (t *Table[T]) path() string { return filepath.Join(t.store.dir, t.name) }

func (t *Table[T]) read() (rows []T, damaged bool, err error) {
	records, bad, err := readFile(t.path(), t.name)
	if errors.Is(err, os.ErrNotExist) {
		return nil, false, nil
	}
	for _, rec := range records {
		var row T
		if json.Unmarshal(rec, &row) != nil {
			bad++
			continue
		}
		rows = append(rows, row)
	}
	return rows, bad > 0, err
}

func (t *Table[T]) encode(rows []T) []byte {
	data := header(t.name)
	for _, row := range rows {
		rec, _ := json.Marshal(row) // rows hold only strings and numbers
		data = appendRecord(data, rec)
	}
	return data
}
