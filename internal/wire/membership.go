package wire

// Hello says who sent a packet, for those who do not share its view.
type Hello struct {
	Incarnation uint64
	Epoch       uint64 // of the sender's view; it rises with each view that a member installs
}

// Put adds the frame to a packet.
func (f Hello) Put(p *Packer) { p.end(KindHello, p.begin().u64(f.Incarnation).number(f.Epoch)) }

// ParseHello decodes a HELLO frame.
func ParseHello(b []byte) (Hello, bool) {
	r := reader{b: b}
	return Hello{r.u64(), r.number()}, r.ok()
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
}

// Put adds the frame to a packet.
func (f Propose) Put(p *Packer) {
	p.end(KindPropose, p.begin().number(uint64(f.Ballot)).set(f.Keep).set(f.Missing).set(f.Left))
}

// ParsePropose decodes a PROPOSE frame.
func ParsePropose(b []byte) (Propose, bool) {
	r := reader{b: b}
	return Propose{Ballot(r.number()), r.set(), r.set(), r.set()}, r.ok()
}

// Report is a member's answer to a proposal. Others may pass it on.
type Report struct {
	Ballot   Ballot
	Member   int
	Full     bool     // it starts the next view without giving credit
	Accepted []uint64 // packets of each member; it accepts no more but to reach a cut
}

// Put adds the frame to a packet.
func (f Report) Put(p *Packer) {
	p.end(KindReport, p.begin().number(uint64(f.Ballot)).index(f.Member).flag(f.Full).numbers(f.Accepted))
}

// ParseReport decodes a REPORT frame.
func ParseReport(b []byte) (Report, bool) {
	r := reader{b: b}
	return Report{Ballot(r.number()), r.index(), r.flag(), r.numbers()}, r.ok()
}
