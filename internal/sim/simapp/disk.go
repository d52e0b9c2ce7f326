package simapp

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
)

// ErrDisk is the failure of a Disk.
var ErrDisk = errors.New("the disk failed")

// A Disk fails on demand, and forgets what was not synced when the power goes.
type Disk struct {
	rand *rand.Rand
	// The directory as last synced, then after each change since. The last is what a reader sees.
	dirs []map[string]*file
	Fuse int // the operation that fails, counted from 1; 0 for none
}

type file struct{ data []byte }

// NewDisk returns an empty directory.
func NewDisk(random *rand.Rand) *Disk {
	return &Disk{rand: random, dirs: []map[string]*file{{}}}
}

func (d *Disk) current() map[string]*file { return d.dirs[len(d.dirs)-1] }

func (d *Disk) change() map[string]*file {
	d.dirs = append(d.dirs, maps.Clone(d.current()))
	return d.current()
}

// do runs an operation. One that fails may have had its effect all the same.
func (d *Disk) do(effect func()) error {
	if d.Fuse--; d.Fuse != 0 {
		effect()
		return nil
	}
	if d.rand.IntN(2) == 0 {
		effect()
	}
	return ErrDisk
}

func (d *Disk) Read(name string) ([]byte, error) {
	if f := d.current()[name]; f != nil {
		return f.data, nil
	}
	return nil, fs.ErrNotExist
}

func (d *Disk) Write(name string, data []byte) error {
	if d.current()[name] == nil {
		d.change()[name] = &file{}
	}
	f := d.current()[name]
	f.data = data[:d.rand.IntN(len(data)+1)] // torn, unless the write completes
	return d.do(func() { f.data = data })
}

func (d *Disk) Rename(from, to string) error {
	return d.do(func() {
		dir := d.change()
		dir[to] = dir[from]
		delete(dir, from)
	})
}

func (d *Disk) Sync() error { return d.do(func() { d.dirs = d.dirs[len(d.dirs)-1:] }) }

// LosePower undoes some of the changes since the last Sync.
func (d *Disk) LosePower() { d.dirs = []map[string]*file{d.dirs[d.rand.IntN(len(d.dirs))]} }

// Certain returns what a file would hold after the worst loss of power.
func (d *Disk) Certain(name string) []byte {
	if f := d.dirs[0][name]; f != nil {
		return f.data
	}
	return nil
}
