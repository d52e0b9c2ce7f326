package sim

import "time"

// An event is a call, a datagram for a member, or else a member's deadline.
type event struct {
	at       time.Duration
	member   *Member
	datagram *Datagram
	call     func()
}

// An agenda gives out events by their time. Those of one instant keep the order of their scheduling.
type agenda struct {
	heap   []entry
	events []event
	free   []int // places in events
	pushed uint64
}

// An entry stands for an event in the heap, where a run spends much of its time, so it is small and has no pointers.
type entry struct {
	at    time.Duration
	order uint64 // above the event's place
}

const placeBits = 24

func (e entry) before(f entry) bool { return e.at < f.at || e.at == f.at && e.order < f.order }

func (a *agenda) push(ev event) {
	place := len(a.events)
	if n := len(a.free) - 1; n >= 0 {
		place, a.free = a.free[n], a.free[:n]
		a.events[place] = ev
	} else {
		a.events = append(a.events, ev)
	}
	a.pushed++
	e := entry{ev.at, a.pushed<<placeBits | uint64(place)}
	a.heap = append(a.heap, e)
	a.lift(len(a.heap)-1, e)
}

// lift puts an entry at index i or above.
func (a *agenda) lift(i int, e entry) {
	heap := a.heap
	for ; i > 0 && e.before(heap[(i-1)/2]); i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = e
}

func (a *agenda) pop() event {
	heap, n, i := a.heap, len(a.heap)-1, 0
	place := int(heap[0].order % (1 << placeBits))
	for child := 1; child < n; child = 2*i + 1 {
		if heap[child+1].before(heap[child]) {
			child++
		}
		heap[i], i = heap[child], child
	}
	a.lift(i, heap[n])
	ev := a.events[place]
	a.heap, a.free, a.events[place] = heap[:n], append(a.free, place), event{}
	return ev
}
