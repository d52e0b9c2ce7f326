package doctor

import (
	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	lookupsPerRound = 8
	announceEvery   = 10 // rounds
	enoughReplies   = 3  // replies that nothing else accounts for
)

// whois learns the members' names. It goes on asking for those that it knows:
// the replies are multicasts on which to measure loss in a quiet room, and show
// that a member hears this host even where its unicast answers are blocked.
type whois struct {
	self            wire.WhoisReply
	asked           bool // another doctor wants our name
	rounds, lookups int
	known           map[uint32]*holder // by wire id
}

// A holder is what is known of one wire id.
type holder struct {
	name    string
	replies int // its own, less the requests that others have made
}

func (w *whois) holder(id uint32) *holder {
	h := w.known[id]
	if h == nil {
		if h = new(holder); len(w.known) < maxHeard {
			w.known[id] = h
		}
	}
	return h
}

func (w *whois) receive(origin uint32, f wire.Frame) {
	switch f.Kind {
	case wire.KindWhoisRequest:
		if request, ok := wire.ParseWhoisRequest(f.Body); ok {
			w.asked = w.asked || request.ID == w.self.ID
			w.holder(request.ID).replies--
		}
	case wire.KindWhoisReply:
		if reply, ok := wire.ParseWhoisReply(f.Body); ok {
			h := w.holder(reply.ID)
			if h.name = reply.Name; reply.ID == origin {
				h.replies++
			}
		}
	}
}

func (w *whois) round(out *wire.Packer, neighbours []link.Neighbour) {
	// Unasked too, for a doctor that hears us and is not heard.
	if w.asked || w.rounds%announceEvery == 0 {
		w.self.Put(out)
	}
	w.asked = false
	w.rounds++
	for range min(len(neighbours), lookupsPerRound) {
		w.lookups++
		if id := neighbours[w.lookups%len(neighbours)].WireID; id != 0 {
			wire.WhoisRequest{ID: id}.Put(out)
		}
	}
}

// about returns the name behind an id, and whether its holder has replied to us.
func (w *whois) about(id uint32) (name string, responds bool) {
	h := w.holder(id)
	return h.name, h.replies >= enoughReplies+w.rounds/announceEvery
}
