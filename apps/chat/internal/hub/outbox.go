package hub

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/room"
)

const (
	maxInFlight = 256  // own lines whose fate is not known yet; the next one waits. The longest text fits.
	maxControl  = 4096 // other packets that wait to be sent

	backlogPause = 20 * time.Millisecond
	leaveWait    = 5 * time.Second
)

// An outbox sends a room's packets in order, and its bulk ones beside them.
// post, postLine and close are called under the hub's lock.
type outbox struct {
	group    *clique.Group
	queue    chan parcel
	bulk     chan []byte
	inFlight *semaphore.Weighted // a unit for each line, which keeps room for it in queue
	ctx      context.Context
	abort    context.CancelFunc
	timeout  *time.Timer // set by close
}

type parcel struct {
	room.Packet
	line bool
	done func(missing []clique.Member, err error) // may be nil
}

func newOutbox(g *clique.Group) *outbox {
	o := &outbox{
		group: g, queue: make(chan parcel, maxInFlight+maxControl), bulk: make(chan []byte, maxControl),
		inFlight: semaphore.NewWeighted(maxInFlight),
	}
	o.ctx, o.abort = context.WithCancel(context.Background())
	return o
}

// post queues a control packet, if there is room.
func (o *outbox) post(p room.Packet) bool {
	switch {
	case p.Bulk && len(o.bulk) < maxControl:
		o.bulk <- p.Data
	case !p.Bulk && len(o.queue) < maxControl:
		o.queue <- parcel{Packet: p}
	default:
		return false
	}
	return true
}

// reserve waits for room for n lines. postLine or unreserve must follow for each.
func (o *outbox) reserve(ctx context.Context, n int) error { return o.inFlight.Acquire(ctx, int64(n)) }

func (o *outbox) unreserve(n int) { o.inFlight.Release(int64(n)) }

// postLine queues a line. done, if set, gets what its receipt says.
func (o *outbox) postLine(data []byte, done func([]clique.Member, error)) {
	o.queue <- parcel{room.Packet{Data: data}, true, done}
}

// close gives what is queued a little time to go out.
func (o *outbox) close() {
	o.timeout = time.AfterFunc(leaveWait, o.abort)
	close(o.queue)
	close(o.bulk)
}

// run sends until close, and then leaves the group.
func (o *outbox) run() {
	var waiting sync.WaitGroup
	waiting.Go(func() {
		for data := range o.bulk {
			_, _ = send(o.ctx, o.group, data, clique.Options{Stream: room.Stream, Bulk: true}) // it fails only once we have left
		}
	})
	for p := range o.queue {
		receipt, err := send(o.ctx, o.group, p.Data, clique.Options{Stream: room.Stream, To: p.To})
		if p.done == nil {
			if p.line {
				o.unreserve(1)
			}
			continue // only a departure fails these, and the room learns of that from a view
		}
		waiting.Go(func() {
			defer o.unreserve(1)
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

func send(ctx context.Context, g *clique.Group, data []byte, opt clique.Options) (clique.Receipt, error) {
	for {
		receipt, err := g.SendWith(ctx, data, opt)
		if !errors.Is(err, clique.ErrBacklog) {
			return receipt, err
		}
		select { // the receiving goroutine is behind, and will catch up
		case <-time.After(backlogPause):
		case <-ctx.Done():
			return receipt, ctx.Err()
		}
	}
}
