package register

import (
	"errors"
	"fmt"

	"github.com/clique-mesh/clique/apps/internal/voter"
)

var format = voter.Format{Magic: "clique-register\n", Version: 1}

// state is all that a voter must remember across a crash.
type state struct {
	voter.Identity

	epoch uint64 // the highest seen
	voted uint64 // the last epoch in which the vote was given
	value Value
}

func (s state) encode() []byte {
	return format.Encode(s.Identity, voter.AppendBytes(voter.AppendNumbers(nil, s.epoch, s.voted, s.value.Epoch), s.value.Data))
}

func decodeState(b []byte) (state, error) {
	id, f, err := format.Decode(b)
	if err != nil {
		return state{}, err
	}
	s := state{Identity: id, epoch: f.Number(), voted: f.Number(), value: Value{Epoch: f.Number(), Data: f.Bytes(MaxValue)}}
	if f.Bad || len(f.Rest) > 0 || s.voted > s.epoch || s.value.Epoch > s.epoch {
		return state{}, voter.ErrDamaged
	}
	return s, nil
}

// load returns the stored state, or blank for a new voter.
func load(store *voter.Store, blank state) (state, error) {
	st, err := find(store, blank)
	if errors.Is(err, voter.ErrDamaged) {
		err = fmt.Errorf("%w; to start afresh, remove the whole directory while the other voters agree and nobody sets a value", err)
	}
	if err != nil {
		return state{}, fmt.Errorf("%w: %s %w", ErrState, store.Path, err)
	}
	if err := store.Begin(st.encode()); err != nil {
		return state{}, fmt.Errorf("%w: %w", ErrState, err)
	}
	return st, nil
}

func find(store *voter.Store, blank state) (state, error) {
	b, found, err := store.Find()
	if !found {
		return blank, err
	}
	st, err := decodeState(b)
	if err != nil || st.epoch == 0 { // it has promised nothing, so a mistyped flag can still be put right
		return blank, err
	}
	return st, st.Check(blank.Identity, "register")
}
