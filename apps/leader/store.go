package leader

import (
	"errors"
	"fmt"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/internal/voter"
)

const maxID = 256 // bytes

var format = voter.Format{Magic: "clique-leader\n", Version: 1}

// state is all that a voter must remember across a crash.
type state struct {
	voter.Identity
	voted   uint64 // the highest term that it has backed
	promise promise
}

func (s state) encode() []byte {
	body := voter.AppendNumbers(nil, s.voted, s.promise.term, uint64(s.promise.span))
	return format.Encode(s.Identity, voter.AppendBytes(body, string(s.promise.to)))
}

func decodeState(b []byte) (state, error) {
	id, f, err := format.Decode(b)
	if err != nil {
		return state{}, err
	}
	s := state{Identity: id, voted: f.Number(), promise: promise{
		term: f.Number(), span: time.Duration(f.UpTo(uint64(maxSpan))), to: clique.MemberID(f.Bytes(maxID)),
	}}
	if f.Bad || len(f.Rest) > 0 || s.promise.term > s.voted {
		return state{}, voter.ErrDamaged
	}
	return s, nil
}

// load makes the machine a voter, with the state that its store holds.
func (m *machine) load(store *voter.Store) error {
	st, err := find(store, m.state)
	if errors.Is(err, voter.ErrDamaged) {
		err = fmt.Errorf("%w; to start afresh, remove the whole directory while the other voters have a leader", err)
	}
	if err != nil {
		return fmt.Errorf("%w: %s %w", ErrState, store.Path, err)
	}
	if err := store.Begin(st.encode()); err != nil {
		return fmt.Errorf("%w: %w", ErrState, err)
	}
	// The promise may have been renewed a moment ago.
	m.store, m.state, m.saved, m.boundUntil = store, st, st, st.promise.span
	return nil
}

func find(store *voter.Store, blank state) (state, error) {
	b, found, err := store.Find()
	if !found {
		return blank, err
	}
	st, err := decodeState(b)
	if err != nil || st.voted == 0 { // it has promised nothing, so a mistyped list can still be put right
		return blank, err
	}
	return st, st.Check(blank.Identity, "election")
}

func (m *machine) save() error {
	if m.voted == m.saved.voted && m.promise == m.saved.promise {
		return nil
	}
	if err := m.store.Save(m.encode()); err != nil {
		return fmt.Errorf("%w: %w", ErrState, err)
	}
	m.saved = m.state
	return nil
}
