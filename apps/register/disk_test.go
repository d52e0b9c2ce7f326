package register

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
)

var errDisk = errors.New("the disk failed")

// A flakyDisk fails on demand, and forgets what was not synced when the power goes.
type flakyDisk struct {
	rand *rand.Rand
	// The directory as last synced, then after each change since. The last is what a reader sees.
	dirs []map[string]*file
	fuse int // the operation that fails, counted from 1; 0 for none
}

type file struct{ data []byte }

func newFlakyDisk(random *rand.Rand) *flakyDisk {
	return &flakyDisk{rand: random, dirs: []map[string]*file{{}}}
}

func (d *flakyDisk) current() map[string]*file { return d.dirs[len(d.dirs)-1] }

func (d *flakyDisk) change() map[string]*file {
	d.dirs = append(d.dirs, maps.Clone(d.current()))
	return d.current()
}

// do runs an operation. One that fails may have had its effect all the same.
func (d *flakyDisk) do(effect func()) error {
	if d.fuse--; d.fuse != 0 {
		effect()
		return nil
	}
	if d.rand.IntN(2) == 0 {
		effect()
	}
	return errDisk
}

func (d *flakyDisk) read(name string) ([]byte, error) {
	if f := d.current()[name]; f != nil {
		return f.data, nil
	}
	return nil, fs.ErrNotExist
}

func (d *flakyDisk) write(name string, data []byte) error {
	if d.current()[name] == nil {
		d.change()[name] = &file{}
	}
	f := d.current()[name]
	f.data = data[:d.rand.IntN(len(data)+1)] // torn, unless the write completes
	return d.do(func() { f.data = data })
}

func (d *flakyDisk) rename(from, to string) error {
	return d.do(func() {
		dir := d.change()
		dir[to] = dir[from]
		delete(dir, from)
	})
}

func (d *flakyDisk) sync() error { return d.do(func() { d.dirs = d.dirs[len(d.dirs)-1:] }) }

func (d *flakyDisk) losePower() { d.dirs = []map[string]*file{d.dirs[d.rand.IntN(len(d.dirs))]} }

// certain is the state that would survive the worst loss of power.
func (d *flakyDisk) certain() (st state) {
	if f := d.dirs[0][stateFile]; f != nil {
		st, _ = decodeState(f.data) // damage counts as nothing stored
	}
	return st
}
