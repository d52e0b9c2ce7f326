package state

import (
	"io"

	"github.com/clique-mesh/clique"
)

// A Replica is the application's state. One goroutine calls its methods, in the
// order of the stream. An error from any of them closes the member.
type Replica interface {
	// Apply takes the next message or view. It may send, with the care that a
	// Recv loop needs.
	Apply(clique.Event) error

	// Snapshot captures the state as it is now. It should be quick: most
	// snapshots are never written. WriteTo is called at most once, on another
	// goroutine, while Apply and Merge go on, and must not see what they change.
	// Once nobody needs more, its writer fails, and the error is ignored. The more
	// bytes that similar states have in common, the fewer are sent, so write a
	// state in one fixed order, and neither compress nor encrypt it as a whole.
	// A snapshot that is an [io.Closer] is closed when it is no longer needed.
	Snapshot() (io.WriterTo, error)

	// Merge reconciles the sides that meet in the next view. All members that
	// stay together get the same sides in the same order, their own included,
	// and must reach the same state from them. A newcomer is a side like any
	// other, usually with an empty state.
	//
	// Lost lists the members whose whole side departed before its state had
	// arrived. If they come back, there is another Merge.
	Merge(sides []Side, lost []clique.Member) error
}

// A Side is a set of members that come from one view, and so share one state.
type Side struct {
	Members []clique.Member
	// State is their whole snapshot, readable until Merge returns. It is nil
	// for the replica's own side.
	State io.Reader
}
