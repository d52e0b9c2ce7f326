package voter

import (
	"errors"
	"fmt"
	"io/fs"
)

// StateFile is the name of the state in its directory.
const StateFile = "state"

const (
	tempFile   = "state.new"
	markerFile = "created" // tells a lost state file from a new voter
)

// A Disk is one directory. After a loss of power, only what was synced is certain.
type Disk interface {
	Read(name string) ([]byte, error)
	Write(name string, data []byte) error // and sync its content
	Rename(from, to string) error
	Sync() error // the directory's entries
}

// A Store keeps a voter's state, so that a crash at any point leaves the old one or the new.
type Store struct {
	Disk Disk
	Path string // for messages
}

// Find returns the stored state, unless the voter is new. An error's text follows the directory's name.
func (s *Store) Find() (state []byte, found bool, err error) {
	state, err = s.Disk.Read(StateFile)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err = s.Disk.Read(markerFile); err == nil {
			return nil, false, fmt.Errorf("%w: its state file is gone", ErrDamaged)
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil, false, nil
		}
	}
	if err != nil {
		return nil, false, fmt.Errorf("cannot be read: %w", err)
	}
	return state, true, nil
}

// Begin saves the state that a run starts from, even if Find has just returned it:
// the last run may have died before its sync, and this one will rely on what it wrote.
func (s *Store) Begin(state []byte) error {
	if err := s.Save(state); err != nil {
		return err
	}
	if err := s.Disk.Write(markerFile, nil); err != nil {
		return err
	}
	return s.Disk.Sync()
}

// Save replaces the state. After an error the disk may hold the old one or the new.
func (s *Store) Save(state []byte) error {
	err := s.Disk.Write(tempFile, state)
	if err == nil {
		err = s.Disk.Rename(tempFile, StateFile)
	}
	if err == nil {
		err = s.Disk.Sync()
	}
	if err != nil {
		return fmt.Errorf("cannot save it: %w", err)
	}
	return nil
}
