package causal

import "github.com/clique-mesh/clique/internal/wire"

// maxSpare is how many places an empty fifo keeps.
const maxSpare = 256

// A fifo is one origin's packets that are held back. The cache that owns their bytes bounds it.
type fifo struct {
	runs     []wire.Run
	first    int // runs before this index are released
	accepted int // and those before this one are accepted in full
}

func (f *fifo) push(r *wire.Run) {
	if f.first > len(f.runs)/2 {
		n := copy(f.runs, f.runs[f.first:])
		f.runs, f.first, f.accepted = f.runs[:n], 0, f.accepted-f.first
	}
	f.runs = append(f.runs, *r)
}

// oldest returns the first run, which must exist.
func (f *fifo) oldest() *wire.Run { return &f.runs[f.first] }

// unaccepted returns the first run that is not accepted in full, or nil.
func (f *fifo) unaccepted() *wire.Run {
	if f.accepted < len(f.runs) {
		return &f.runs[f.accepted]
	}
	return nil
}

func (f *fifo) pop() {
	if f.first++; f.first < len(f.runs) {
		return
	}
	if f.runs, f.first, f.accepted = f.runs[:0], 0, 0; cap(f.runs) > maxSpare {
		f.runs = nil
	}
}
