package hub

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
)

const (
	maxInFlight = 256  // own lines whose fate is not known yet; the next one waits
	maxControl  = 4096 // other packets that wait to be sent

	backlogPause = 20 * time.Millisecond
	leaveWait    = 5 * time.Second
)

// An outbox sends a room's packets in order, on a goroutine of its own.
// post, postLine and close are called under the hub's lock.
type outbox struct {
	group    *clique.Group
	queue    chan parcel
	inFlight chan struct{} // holds a token for each line, which keeps room for it in queue
	ctx      context.Context
	abort    context.CancelFunc
	timeout  *time.Timer // set by close
}

type parcel struct {
	room.Packet
	done func(missing []clique.Member, err error) // nil for control packets
}

func newOutbox(g *clique.Group) *outbox {
	o := &outbox{group: g, queue: make(chan parcel, maxInFlight+maxControl), inFlight: make(chan struct{}, maxInFlight)}
	o.ctx, o.abort = context.WithCancel(context.Background())
	return o
}

// post queues a control packet, if there is room.
func (o *outbox) post(p room.Packet) bool {
	if len(o.queue) >= maxControl {
		return false
	}
	o.queue <- parcel{Packet: p}
	return true
}

// reserve waits for room for one line. postLine or unreserve must follow.
func (o *outbox) reserve(ctx context.Context) error {
	select {
	case o.inFlight <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (o *outbox) unreserve() { <-o.inFlight }

// postLine queues a line. done gets what its receipt says.
func (o *outbox) postLine(data []byte, done func([]clique.Member, error)) {
	o.queue <- parcel{room.Packet{Data: data}, done}
}

// close gives what is queued a little time to go out.
func (o *outbox) close() {
	o.timeout = time.AfterFunc(leaveWait, o.abort)
	close(o.queue)
}

// run sends until close, and then leaves the group.
func (o *outbox) run() {
	var waiting sync.WaitGroup
	for p := range o.queue {
		receipt, err := o.send(p.Packet)
		if p.done == nil {
			continue // only a departure fails these, and the room learns of that from a view
		}
		waiting.Go(func() {
			defer o.unreserve()
			var missing []clique.Member
			if err == nil {
				missing, err = receipt.Wait(o.ctx)
			}
			p.done(missing, err)
		})
	}
	waiting.Wait()
	_ = o.group.Leave(o.ctx) // if it fails the others time us out
	o.group.Close()
	o.timeout.Stop()
	o.abort()
}

func (o *outbox) send(p room.Packet) (clique.Receipt, error) {
	for {
		receipt, err := o.group.SendWith(o.ctx, p.Data, clique.Options{Stream: room.Stream, To: p.To})
		if !errors.Is(err, clique.ErrBacklog) {
			return receipt, err
		}
		select { // the receiving goroutine is behind, and will catch up
		case <-time.After(backlogPause):
		case <-o.ctx.Done():
			return receipt, o.ctx.Err()
		}
	}
}
