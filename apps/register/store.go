package register

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"slices"
)

const (
	magic        = "clique-register\n"
	storeVersion = 1
	maxStateSize = 64 << 10

	stateFile  = "state"
	tempFile   = "state.new"
	markerFile = "created" // tells a lost state file from a new voter
)

// state is all that a voter must remember across a crash.
type state struct {
	room, name string
	voters     voters

	epoch uint64 // the highest seen
	voted uint64 // the last epoch in which the vote was given
	value Value
}

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

func (s state) encode() []byte {
	b := appendBytes(appendBytes(append([]byte(magic), storeVersion), s.room), s.name)
	b = appendNumbers(appendVoters(b, s.voters), s.epoch, s.voted, s.value.Epoch)
	b = appendBytes(b, s.value.Data)
	return binary.BigEndian.AppendUint32(b, checksum(b))
}

var errDamaged = errors.New("is damaged")

func decodeState(b []byte) (state, error) {
	body := len(b) - crc32.Size
	if body <= len(magic) || !bytes.HasPrefix(b, []byte(magic)) || checksum(b[:body]) != binary.BigEndian.Uint32(b[body:]) {
		return state{}, errDamaged
	}
	if v := b[len(magic)]; v != storeVersion {
		return state{}, fmt.Errorf("has version %d, and this program reads version %d", v, storeVersion)
	}
	f := fields{rest: b[len(magic)+1 : body]}
	s := state{
		room: string(f.bytes(maxStateSize)), name: string(f.bytes(maxName)), voters: f.voters(),
		epoch: f.number(), voted: f.number(), value: Value{Epoch: f.number(), Data: f.bytes(MaxValue)},
	}
	if f.bad || len(f.rest) > 0 || s.voted > s.epoch || s.value.Epoch > s.epoch {
		return state{}, errDamaged
	}
	return s, nil
}

// A disk is one directory. After a loss of power, only what was synced is certain.
type disk interface {
	read(name string) ([]byte, error)
	write(name string, data []byte) error // and sync its content
	rename(from, to string) error
	sync() error // the directory's entries
}

// A store keeps a voter's state, so that a crash at any point leaves the old one or the new.
type store struct {
	disk
	path string // for messages
}

func (s *store) save(st state) error {
	err := s.write(tempFile, st.encode())
	if err == nil {
		err = s.rename(tempFile, stateFile)
	}
	if err == nil {
		err = s.sync()
	}
	if err != nil {
		return fmt.Errorf("%w: cannot save it: %w", ErrState, err)
	}
	return nil
}

// load returns the stored state, or blank for a new voter.
func (s *store) load(blank state) (state, error) {
	st, err := s.find(blank)
	if errors.Is(err, errDamaged) {
		err = fmt.Errorf("%w; to start afresh, remove the whole directory while the other voters agree and nobody sets a value", err)
	}
	if err != nil {
		return state{}, fmt.Errorf("%w: %s %w", ErrState, s.path, err)
	}
	// The last run may have died before its sync, and we are about to rely on what it wrote.
	if err := s.save(st); err != nil {
		return state{}, err
	}
	if err = s.write(markerFile, nil); err == nil {
		err = s.sync()
	}
	if err != nil {
		return state{}, fmt.Errorf("%w: %w", ErrState, err)
	}
	return st, nil
}

func (s *store) find(blank state) (state, error) {
	b, err := s.read(stateFile)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err = s.read(markerFile); err == nil {
			return state{}, fmt.Errorf("%w: its state file is gone", errDamaged)
		} else if errors.Is(err, fs.ErrNotExist) {
			return blank, nil
		}
	}
	if err != nil {
		return state{}, fmt.Errorf("cannot be read: %w", err)
	}
	st, err := decodeState(b)
	switch {
	case err != nil:
		return state{}, err
	case st.epoch == 0: // it has promised nothing, so a mistyped flag can still be put right
		return blank, nil
	case st.room != blank.room || st.name != blank.name:
		return state{}, fmt.Errorf("belongs to voter %q of the register %q", st.name, st.room)
	case !slices.Equal(st.voters, blank.voters):
		return state{}, fmt.Errorf("belongs to the voters %v, not %v; the list cannot change", st.voters, blank.voters)
	}
	return st, nil
}
