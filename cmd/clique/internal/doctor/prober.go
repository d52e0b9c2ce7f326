package doctor

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/directory"
	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/link/udp"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// Every neighbour answers every round, so rounds slow down in a large room.
	roundInterval     = 100 * time.Millisecond
	intervalPerMember = 20 * time.Millisecond
	surveyEvery       = 4 // rounds

	maxHeard         = 1024 // members, names and sources each
	maxSources       = 8    // of one member
	watchedDatagrams = 64   // of one source
	maxRoundTrips    = 255
)

// A prober gathers the facts about other hosts.
type prober struct {
	whois    whois
	link     *link.Link
	out      *wire.Packer
	segments []link.Segment
	now      time.Duration
	roundAt  time.Duration
	rounds   int

	heard   map[uint32]*record // by node
	sources map[netip.AddrPort]int
	survey  directory.Survey

	otherPassword, otherVersion []netip.Addr
}

// A record is the best that has been seen of one member, so that it counts
// even if it stops before the doctor does.
type record struct {
	Member
	wireID     uint32
	roundTrips []time.Duration
}

func newProber(room, name string, key []byte, secret [32]byte) *prober {
	source := rand.NewChaCha8(secret)
	random := rand.New(source)
	cfg := link.Config{Room: room, Key: key, Observer: true, Rand: random, Logger: slog.New(slog.DiscardHandler)}
	_, _ = source.Read(cfg.Secret[:]) // cannot fail
	self := wire.WhoisReply{ID: random.Uint32() | 1, Member: wire.Member{Incarnation: random.Uint64() | 1, Name: name}}
	p := &prober{
		whois:   whois{self: self, known: make(map[uint32]*holder)},
		link:    link.New(cfg),
		heard:   make(map[uint32]*record),
		sources: make(map[netip.AddrPort]int),
	}
	p.link.SetID(self.ID)
	p.out = wire.NewPacker(p.link.MaxPacket(), new(wire.Tally), func(packet []byte, flood bool) { p.link.Send(p.now, packet, flood) })
	p.out.Enter(self.Incarnation, 0) // a view that nobody else is in
	return p
}

func (p *prober) attach(now time.Duration, a link.Attachment) {
	p.segments = append(p.segments[:0], a.Segments...)
	p.link.Attach(now, a)
}

func (p *prober) receive(now time.Duration, d link.Datagram) {
	p.survey.Receive(d.Data)
	if d.Path.Directory {
		return
	}
	// The link only counts what it refuses, so watch its counts while a source is new.
	if n := p.sources[d.Path.Addr]; n < watchedDatagrams && (n > 0 || len(p.sources) < maxHeard) {
		p.sources[d.Path.Addr]++
		defer p.noteRefusal(d.Path, p.link.Stats().Drops)
	}
	packet, origin, ok := p.link.Receive(now, d)
	if !ok {
		return
	}
	_, frames, ok := wire.ParseHeader(packet)
	for ok && len(frames) > 0 {
		var f wire.Frame
		if f, frames, ok = wire.NextFrame(frames); ok {
			p.whois.receive(origin, f)
		}
	}
}

func (p *prober) noteRefusal(from link.Path, before map[string]uint64) {
	after, host := p.link.Stats().Drops, from.Addr.Addr()
	if after["wrong_password"] > before["wrong_password"] && !slices.Contains(p.otherPassword, host) {
		p.otherPassword = append(p.otherPassword, host)
	}
	if after["other_version"] > before["other_version"] && !slices.Contains(p.otherVersion, host) {
		p.otherVersion = append(p.otherVersion, host)
	}
}

// tick returns the datagrams to write, and when it is next needed.
func (p *prober) tick(now time.Duration) (out []link.Datagram, deadline time.Duration) {
	p.now = now
	if now >= p.roundAt {
		if p.rounds%surveyEvery == 0 {
			out = directory.Ask(p.segments)
		}
		p.round()
	}
	p.link.Tick(now)
	return append(out, p.link.Drain()...), min(p.roundAt, p.link.Deadline())
}

func (p *prober) round() {
	neighbours := p.observe()
	p.whois.round(p.out, neighbours)
	p.out.Flush()
	p.link.Probe(p.now)
	p.rounds++
	p.roundAt = p.now + max(roundInterval, time.Duration(len(neighbours))*intervalPerMember)
}

func (p *prober) observe() []link.Neighbour {
	neighbours := p.link.Neighbours(p.now)
	for _, n := range neighbours {
		r := p.heard[n.Node]
		if r == nil {
			if len(p.heard) == maxHeard {
				continue
			}
			r = new(record)
			p.heard[n.Node] = r
		}
		r.Rounds++
		r.wireID, r.Addr = cmp.Or(n.WireID, r.wireID), cmp.Or(r.Addr, n.Addr)
		if a := n.Addr.Addr(); a.IsValid() && !slices.Contains(r.Sources, a) && len(r.Sources) < maxSources {
			r.Sources = append(r.Sources, a)
		}
		r.In.merge(n.Multicast, n.Unicast, n.Loss)
		if n.Answered {
			r.Answered = true
			r.Out.merge(n.HearsMyMulticast, n.HearsMyUnicast, n.ReverseLoss)
			// The link repeats its last sample until there is a new one.
			if last := len(r.roundTrips) - 1; last < 0 || last+1 < maxRoundTrips && r.roundTrips[last] != n.RoundTrip {
				r.roundTrips = append(r.roundTrips, n.RoundTrip)
			}
		}
	}
	return neighbours
}

func (d *Direction) merge(multicast, unicast bool, loss float64) {
	*d = Direction{Multicast: d.Multicast || multicast, Unicast: d.Unicast || unicast, Loss: loss}
}

func (p *prober) report(now time.Duration, host udp.Status) *Report {
	p.now = now
	p.observe()
	r := &Report{Host: host, Rooms: p.survey.Rooms(), OtherPassword: p.otherPassword, OtherVersion: p.otherVersion}
	r.AnsweredPeers = slices.DeleteFunc(slices.Clone(host.Peers), func(peer netip.AddrPort) bool { return !p.link.PeerAnswered(peer) })
	for _, h := range p.heard {
		h.Name, h.Responds = p.whois.about(h.wireID)
		if len(h.roundTrips) > 0 {
			slices.Sort(h.roundTrips)
			h.RoundTrip = h.roundTrips[len(h.roundTrips)/2]
		}
		r.Members = append(r.Members, h.Member)
	}
	slices.SortFunc(r.Members, func(a, b Member) int { return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Name, b.Name)) })
	return r
}
