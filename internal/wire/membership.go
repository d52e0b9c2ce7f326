package wire

import "time"

// The bounds of a member's failure time.
const (
	MinFailAfter = 100 * time.Millisecond
	MaxFailAfter = 24 * time.Hour
)

// Hello says who sent a packet, for those who do not share its view.
type Hello struct {
	Incarnation uint64
	Epoch       uint64        // of the sender's view; it rises with each view that a member installs
	FailAfter   time.Duration // how long the others should wait for it; 0 if it does not say
}

// Put adds the frame to a packet.
func (f Hello) Put(p *Packer) {
	w := p.begin().u64(f.Incarnation).number(f.Epoch)
	if f.FailAfter != 0 {
		w = w.number(uint64(f.FailAfter.Milliseconds()))
	}
	p.end(KindHello, w)
}

// ParseHello decodes a HELLO frame.
func ParseHello(b []byte) (Hello, bool) {
	r := reader{b: b}
	f := Hello{Incarnation: r.u64(), Epoch: r.number()}
	if r.more() {
		f.FailAfter = max(time.Duration(r.count(int(MaxFailAfter.Milliseconds())))*time.Millisecond, MinFailAfter)
	}
	return f, r.ok()
}

// Bye says that its sender has quit the view, and why.
type Bye uint8

// The causes of a BYE.
const (
	ByeLeft    Bye = iota // for good
	ByeStalled            // its application does not read
	ByeBehind             // it cannot get or hold what the others have
)

// Put adds the frame to a packet.
func (f Bye) Put(p *Packer) { p.end(KindBye, p.begin().u8(uint8(f))) }

// ParseBye decodes a BYE frame.
func ParseBye(b []byte) (Bye, bool) {
	r := reader{b: b}
	return Bye(r.u8()), r.ok()
}

// FA is the fault announcement: a member's present opinion. It replaces the one before.
type FA struct {
	Suspects Set
	Quit     Set // those known to have said BYE
	Left     Set // those of them that left for good
}

// Put adds the frame to a packet.
func (f FA) Put(p *Packer) { p.end(KindFA, p.begin().set(f.Suspects).set(f.Quit).set(f.Left)) }

// ParseFA decodes an FA frame.
func ParseFA(b []byte) (FA, bool) {
	r := reader{b: b}
	return FA{r.set(), r.set(), r.set()}, r.ok()
}

// A Ballot names one attempt to end a view. Later attempts have higher ones.
type Ballot uint64

// Next returns a higher ballot that belongs to the given leader.
func (b Ballot) Next(leader int) Ballot { return (b/MaxMembers+1)*MaxMembers + Ballot(leader) }

// Leader is the member that made the attempt.
func (b Ballot) Leader() int { return int(b % MaxMembers) }

// Propose asks members to stop and report, so that the view can end.
type Propose struct {
	Ballot  Ballot
	Keep    Set // who steps into the next view
	Missing Set // whose reports the leader lacks
	Left    Set // who is known to have left for good

	Renounced Set // who is known to have given the ballot up
}

// Aborted reports whether the ballot can lead to no view: all who might be the first to install it have given it up.
func (f Propose) Aborted() bool {
	return !f.Renounced.Empty() && f.Keep.Minus(f.Renounced).Minus(Only(f.Ballot.Leader())).Empty()
}

// Put adds the frame to a packet.
func (f Propose) Put(p *Packer) {
	w := p.begin().number(uint64(f.Ballot)).set(f.Keep).set(f.Missing).set(f.Left)
	if !f.Renounced.Empty() {
		w = w.set(f.Renounced)
	}
	p.end(KindPropose, w)
}

// ParsePropose decodes a PROPOSE frame.
func ParsePropose(b []byte) (Propose, bool) {
	r := reader{b: b}
	f := Propose{Ballot: Ballot(r.number()), Keep: r.set(), Missing: r.set(), Left: r.set()}
	if r.more() {
		f.Renounced = r.set()
	}
	return f, r.ok()
}

// Report is a member's answer to a proposal. Others may pass it on.
type Report struct {
	Ballot   Ballot
	Member   int
	Full     bool     // it starts the next view without giving credit
	Accepted []uint64 // packets of each member; it accepts no more but to reach a cut
	Version  Version  // the latest that the member speaks
	Aborted  bool     // the ballot is, so this promises nothing
}

// Put adds the frame to a packet.
func (f Report) Put(p *Packer) {
	w := p.begin().number(uint64(f.Ballot)).index(f.Member).flag(f.Full).numbers(f.Accepted).version(f.Version)
	if f.Aborted {
		w = w.flag(true)
	}
	p.end(KindReport, w)
}

// ParseReport decodes a REPORT frame.
func ParseReport(b []byte) (Report, bool) {
	r := reader{b: b}
	return Report{Ballot(r.number()), r.index(), r.flag(), r.numbers(), r.version(), r.more() && r.flag()}, r.ok()
}
