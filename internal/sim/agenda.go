package sim

import "time"

// An event is a call, a datagram for a member, or else a member's deadline.
type event struct {
	at       time.Duration
	order    uint64
	member   *Member
	datagram *Datagram
	call     func()
}

func (e *event) before(f *event) bool { return e.at < f.at || e.at == f.at && e.order < f.order }

// An agenda is a heap of events. Those of one instant keep the order of their scheduling.
type agenda struct {
	heap   []event
	pushed uint64
}

func (a *agenda) push(e event) {
	a.pushed++
	e.order = a.pushed
	a.heap = append(a.heap, e)
	i := len(a.heap) - 1
	for ; i > 0 && e.before(&a.heap[(i-1)/2]); i = (i - 1) / 2 {
		a.heap[i] = a.heap[(i-1)/2]
	}
	a.heap[i] = e
}

func (a *agenda) pop() event {
	first, n := a.heap[0], len(a.heap)-1
	last, i := a.heap[n], 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && a.heap[child+1].before(&a.heap[child]) {
			child++
		}
		if !a.heap[child].before(&last) {
			break
		}
		a.heap[i], i = a.heap[child], child
	}
	a.heap[i] = last
	a.heap[n] = event{}
	a.heap = a.heap[:n]
	return first
}
