package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/state"
)

// format numbers the JSON of changes and snapshots. Change it and the room together.
const format = 1

// An entry is the latest change to a key. A deleted key keeps its entry, or a
// merge would bring it back.
type entry struct {
	Format  int    `json:"format"`
	Key     string `json:"key"`
	Value   string `json:"value,omitempty"`
	Deleted bool   `json:"deleted,omitempty"`
	Version uint64 `json:"version,omitempty"` // how many changes the key has seen
}

// beats settles a conflict, the same way at every member: the side that changed
// the key more often wins, then a value over a deletion, then the greater value.
func (e entry) beats(other entry) bool {
	if e.Version != other.Version {
		return e.Version > other.Version
	}
	return e.Value > other.Value || other.Deleted && !e.Deleted
}

// A Map is one replica of the map.
type Map struct {
	*state.Group
	mu      sync.Mutex
	entries entries
}

type entries map[string]entry

// Open joins the room, and returns once the replica has the state of those in it.
func Open(ctx context.Context, room string, cfg clique.Config) (m *Map, err error) {
	m = &Map{entries: entries{}}
	if m.Group, err = state.Join(ctx, room, m, state.Config{Group: cfg}); err != nil {
		return nil, err
	}
	if err := m.Sync(ctx); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Set returns once this replica has applied the change.
func (m *Map) Set(ctx context.Context, key, value string) error {
	return m.change(ctx, entry{Format: format, Key: key, Value: value})
}

// Delete returns once this replica has applied the change.
func (m *Map) Delete(ctx context.Context, key string) error {
	return m.change(ctx, entry{Format: format, Key: key, Deleted: true})
}

func (m *Map) change(ctx context.Context, e entry) error {
	if !utf8.ValidString(e.Key) || !utf8.ValidString(e.Value) {
		return errors.New("keys and values must be UTF-8")
	}
	data, err := json.Marshal(e)
	if err != nil {
		return err
	}
	if err := m.Send(ctx, data); err != nil {
		return err
	}
	return m.Sync(ctx)
}

// All returns a copy of the map.
func (m *Map) All() map[string]string {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := map[string]string{}
	for key, e := range m.entries {
		if !e.Deleted {
			all[key] = e.Value
		}
	}
	return all
}

// Apply implements [state.Replica]. Changes come in total order, so every
// replica gives them the same versions, and skips the same junk.
func (m *Map) Apply(ev clique.Event) error {
	var e entry
	if msg, ok := ev.(*clique.Message); ok && json.Unmarshal(msg.Data, &e) == nil && e.Format == format {
		m.mu.Lock()
		defer m.mu.Unlock()
		e.Version = m.entries[e.Key].Version + 1
		m.entries[e.Key] = e
	}
	return nil
}

// Snapshot implements [state.Replica]. The copy shares its strings with the map.
func (m *Map) Snapshot() (io.WriterTo, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.entries), nil
}

// WriteTo writes one entry a line. The fixed order lets a merge send only what differs.
func (es entries) WriteTo(w io.Writer) (total int64, err error) {
	for _, key := range slices.Sorted(maps.Keys(es)) {
		line, err := json.Marshal(es[key])
		if err != nil {
			return total, err
		}
		n, err := w.Write(append(line, '\n'))
		if total += int64(n); err != nil {
			return total, err
		}
	}
	return total, nil
}

// Merge implements [state.Replica]: for each key, the best entry of any side.
func (m *Map) Merge(sides []state.Side, _ []clique.Member) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, side := range sides {
		if side.State == nil {
			continue // our own
		}
		for dec := json.NewDecoder(side.State); ; {
			var e entry
			if err := dec.Decode(&e); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return err
			}
			if e.beats(m.entries[e.Key]) {
				m.entries[e.Key] = e
			}
		}
	}
	return nil
}
