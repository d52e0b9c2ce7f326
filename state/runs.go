package state

// maxRuns keeps a frame that lists pieces far below the limit of a message.
const maxRuns = 1 << 17

// runs is a set of pieces, as the lengths of runs that are outside it and inside it in turn.
type runs []uint32

// runsOf may add pieces to a set that is too ragged. It returns nil for the empty set.
func runsOf(set []bool) (r runs) {
	for start, i := 0, 1; start < len(set); i++ {
		if len(r) == maxRuns-1 {
			return append(r, uint32(len(set)-start))
		}
		if i < len(set) && set[i] == set[start] {
			continue
		}
		if set[start] && len(r) == 0 {
			r = append(r, 0)
		}
		if set[start] || i < len(set) {
			r = append(r, uint32(i-start))
		}
		start = i
	}
	return r
}

// addTo adds the pieces to a set, as far as it reaches.
func (r runs) addTo(set []bool) {
	for i, length := range r {
		n := int(min(int64(length), int64(len(set))))
		for j := 0; j < n && i%2 == 1; j++ {
			set[j] = true
		}
		set = set[n:]
	}
}
