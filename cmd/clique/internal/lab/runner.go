package lab

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
)

const (
	// maxOutbox bounds the messages that wait for the window, for each node. The worst
	// election of a full room fits: every wave explores and answers every neighbour.
	maxOutbox = 2 * clique.MaxMembers * clique.MaxMembers
	// busyOutbox is where the control port refuses commands.
	busyOutbox = 4096
)

// A runner ties nodes to a member: the one that the member is named for and, in a
// cluster, its guests. It reads and sends on two goroutines, so a full window
// never stops its reading.
type runner struct {
	group  *clique.Group
	log    *slog.Logger
	self   int
	guests map[int][]int // of each member, by the node that it is named for
	// observe is told, under the lock, of the messages that an input caused and of
	// what the node learned, and only then that the message is used up.
	observe func(used, caused int, events []event)

	mu      sync.Mutex
	nodes   map[int]*node
	members map[int]clique.MemberID // of every node in the view
	outbox  []parcel                // the first is being sent
	filled  chan struct{}
	emptied chan struct{}
}

type parcel struct {
	member clique.MemberID
	envelope
}

func newRunner(g *clique.Group, n *node, log *slog.Logger, observe func(used, caused int, events []event)) *runner {
	n.restartElection()
	return &runner{
		group: g, log: cmp.Or(log, slog.New(slog.DiscardHandler)), self: n.id, observe: observe,
		nodes: map[int]*node{n.id: n}, filled: make(chan struct{}, 1), emptied: make(chan struct{}, 1),
	}
}

// run returns once the member is closed.
func (r *runner) run() {
	ctx, cancel := context.WithCancel(context.Background())
	var sender sync.WaitGroup
	defer sender.Wait()
	defer cancel()
	sender.Go(func() { r.sendAll(ctx) })
	for {
		ev, err := r.group.Recv(ctx)
		if err != nil {
			return
		}
		r.mu.Lock()
		switch ev := ev.(type) {
		case *clique.View:
			r.enter(ev)
		case *clique.Message:
			r.receive(ev)
			r.observe(1, 0, nil)
		}
		r.mu.Unlock()
	}
}

func (r *runner) enter(v *clique.View) {
	before := r.members
	r.members = map[int]clique.MemberID{}
	var fresh []int
	for _, m := range v.Members {
		id, ok := nodeOf(m)
		if !ok {
			continue
		}
		if _, taken := r.members[id]; taken {
			// Usually a restart that the view has yet to notice. All ignore the same one.
			r.log.Warn("two members claim one node id; one of them is ignored", "node", id)
			continue
		}
		for _, id := range append([]int{id}, r.guests[id]...) {
			r.members[id] = m.ID
			if before[id] != m.ID || slices.Contains(v.Joined, m) {
				fresh = append(fresh, id)
			}
		}
	}
	all := slices.Sorted(maps.Keys(r.members))
	for _, n := range r.nodes {
		n.enter(string(v.ID), all, fresh)
		r.collect(n)
	}
}

func (r *runner) receive(m *clique.Message) {
	sender, ok := nodeOf(m.From)
	if !ok || !m.Direct || r.members[sender] != m.From.ID {
		return // not the lab's
	}
	e, err := openEnvelope(m.Data, sender, r.self)
	n := r.nodes[e.To]
	switch {
	case err != nil:
	case n == nil || r.members[e.From] != m.From.ID:
		err = errors.New("it names the wrong nodes")
	case !slices.Contains(n.neighbours, e.From):
		err = errors.New("not a neighbour: do all nodes have the same graph?")
	default:
		err = r.give(n, e)
	}
	if err != nil {
		r.log.Warn("dropped a message", "id", shorten(e.ID), "from", sender, "error", err)
	}
}

// command hands a node a message from outside the room.
func (r *runner) command(e envelope) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.nodes[e.To]
	e.View = n.view
	return r.give(n, e)
}

func (r *runner) give(n *node, e envelope) error {
	e.trace(r.log, "received")
	defer r.collect(n)
	return n.handle(message{e.From, e.View, e.Type, e.Payload})
}

// collect takes a node's output. The caller holds the lock.
func (r *runner) collect(n *node) {
	if room := maxOutbox*len(r.nodes) - len(r.outbox); len(n.out) > room {
		r.log.Warn("dropped messages: too many wait to be sent", "count", len(n.out)-room)
		n.out = n.out[:room]
	}
	r.observe(0, len(n.out), n.events)
	for _, m := range n.out {
		e := envelope{envelopeVersion, m.view, m.kind, m.payload, newUUID(), n.id, m.peer}
		e.trace(r.log, "sent")
		r.outbox = append(r.outbox, parcel{r.members[m.peer], e})
		signal(r.filled)
	}
	n.out, n.events = n.out[:0], nil
}

func (r *runner) busy() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.outbox) >= busyOutbox
}

// status says which nodes are in the view.
func (r *runner) status(room string) *status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return &status{Node: r.self, Room: room, View: r.nodes[r.self].view, Nodes: slices.Sorted(maps.Keys(r.members))}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *runner) sendAll(ctx context.Context) {
	for ctx.Err() == nil {
		p, ok := r.peek()
		if !ok {
			signal(r.emptied)
			select {
			case <-r.filled:
			case <-ctx.Done():
			}
			continue
		}
		data, err := json.Marshal(p.envelope)
		if err == nil {
			_, err = r.group.SendWith(ctx, data, clique.Options{To: p.member})
		}
		switch {
		case errors.Is(err, clique.ErrBacklog):
			time.Sleep(10 * time.Millisecond) // for run to catch up
			continue
		case errors.Is(err, clique.ErrClosed) || ctx.Err() != nil:
			return
		case err != nil && !errors.Is(err, clique.ErrNotMember): // the next view tells the node of that
			r.log.Warn("cannot send", "error", err)
		}
		r.mu.Lock()
		r.outbox = r.outbox[1:]
		r.mu.Unlock()
	}
}

func (r *runner) peek() (parcel, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.outbox) == 0 {
		return parcel{}, false
	}
	return r.outbox[0], true
}

// leave sends what the node has produced, and leaves once the others have it.
func (r *runner) leave(ctx context.Context) error {
	for _, more := r.peek(); more; _, more = r.peek() {
		select {
		case <-r.emptied:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return r.group.Leave(ctx)
}
