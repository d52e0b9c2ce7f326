// Package mark counts the protocol's rare branches, so that tests can prove that each has run.
package mark

// A Mark names a branch.
type Mark int

// The branches.
const (
	IndirectProbe Mark = iota
	SuspicionWithdrawn
	BallotSuperseded
	ReportForwarded
	LeaderTakeover
	RoundAbandoned
	TakenBack
	RenouncedByAll
	PartAborted
	ReportOverdue
	FailureDuringJoin
	CandidateVanished
	MergeOfSeveral
	CutFetched
	RepairForDeparted
	InstallRepeated
	InstallOnEvidence
	Excluded
	StepOutStalled
	StepOutBehind
	Paused
	IDCollision
	Chunked
	UnicastCopies
	Abridged
	MessageRestarted
	MessageCarried
	ParityDecoded
	TurnAfterCut
	count
)

var names = [count]string{
	"indirect probe", "suspicion withdrawn", "ballot superseded", "report forwarded", "leader takeover",
	"round abandoned", "round taken back", "round renounced by all", "a merged view's part aborted", "report overdue",
	"failure during JOIN", "candidate vanished", "merge of several views", "cut fetched",
	"repair for a departed member", "INSTALL repeated", "install on evidence", "told of own exclusion",
	"slow reader stepped out", "lagging member stepped out", "pause noticed", "id collision",
	"control frame in chunks", "unicast in place of multicast", "direct message abridged",
	"message sent again after a cut", "message carried into the next view", "parity decoded", "total order decided at a cut",
}

func (m Mark) String() string { return names[m] }

// Counts says how often each branch has run.
type Counts [count]uint64

// Hit counts one run.
func (c *Counts) Hit(m Mark) { c[m]++ }
