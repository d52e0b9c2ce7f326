package xmpp

import (
	"context"
	"encoding/xml"
	"maps"
	"slices"

	"mellium.im/xmpp/stanza"

	"github.com/clique-mesh/clique"
)

const (
	nsInfo  = "http://jabber.org/protocol/disco#info"
	nsItems = "http://jabber.org/protocol/disco#items"
	nsMUC   = "http://jabber.org/protocol/muc"
	nsPing  = "urn:xmpp:ping"
	nsReply = "urn:xmpp:reply:0"

	maxAskers = 256
	maxListed = 256 // rooms, which keeps the answer within a server's limit for a stanza
)

var (
	serviceFeatures = []string{nsInfo, nsItems, nsPing, nsMUC, nsMUC + "#stable_id"}
	roomFeatures    = []string{
		nsMUC + "#self-ping-optimization", "urn:xmpp:sid:0", nsReply,
		"muc_open", "muc_persistent", "muc_semianonymous", "muc_unmoderated",
	}
)

// A query is an answer of service discovery (XEP-0030).
type query struct {
	XMLName  xml.Name
	Node     string    `xml:"node,attr,omitempty"`
	Identity *identity `xml:"identity"`
	Features []feature `xml:"feature"`
	Items    []item    `xml:"item"`
}

type identity struct {
	Category string `xml:"category,attr"`
	Type     string `xml:"type,attr"`
	Name     string `xml:"name,attr"`
}

type feature struct {
	Var string `xml:"var,attr"`
}

type item struct {
	JID  string `xml:"jid,attr"`
	Name string `xml:"name,attr"`
}

func (g *gateway) iq(ctx context.Context, s *session, req *request) *stanza.Error {
	if len(req.Others) == 0 {
		return unavailable
	}
	if len(req.Others) > 1 || req.typ != "get" && req.typ != "set" {
		return refusal(stanza.Modify, stanza.BadRequest, "A request is a get or a set, with one child.")
	}
	local, nick := req.target()
	asked := req.Others[0]
	space := asked.XMLName.Space
	discovers := space == nsInfo || space == nsItems
	switch {
	case local != "" && nick != "":
		return g.askOccupant(s, req, discovers)
	case space == nsMUC+"#admin" || space == nsMUC+"#owner":
		return refusal(stanza.Auth, stanza.Forbidden, "The rooms have no owners or moderators.")
	case req.typ != "get" || !discovers && space != nsPing:
		return unavailable
	case space == nsPing:
		g.send(req.answer("result"))
	case asked.Node == "x-roomuser-item":
		if s == nil {
			return refusal(stanza.Cancel, stanza.FeatureNotImplemented, "Nicknames cannot be reserved.")
		}
		g.send(req.result(query{Node: asked.Node})) // an occupant may not be given an error
	case asked.Node != "":
		return refusal(stanza.Cancel, stanza.ItemNotFound, "There is no such node.")
	case local != "":
		return g.describeRoom(s, req)
	case space == nsInfo:
		g.send(req.result(conference("Clique rooms nearby", serviceFeatures)))
	default:
		return g.listRooms(ctx, req)
	}
	return nil
}

// askOccupant answers a client's ping to itself (XEP-0410). Nothing is passed on to others.
func (g *gateway) askOccupant(s *session, req *request, discovers bool) *stanza.Error {
	_, nick := req.target()
	switch {
	case s == nil && discovers:
		return refusal(stanza.Modify, stanza.BadRequest, "You are not in the room.")
	case s == nil:
		return notOccupant
	case s.room.roster.find(nick) == nil:
		return noOccupant
	case s.room.roster.find(nick) != s.self() || req.typ != "get" || !req.has(nsPing):
		return unavailable
	}
	g.send(req.answer("result"))
	return nil
}

// describeRoom tells only what follows from the address and the client's own
// session, so that the answer gives nothing of a private room away.
func (g *gateway) describeRoom(s *session, req *request) *stanza.Error {
	local, _ := req.target()
	name, private := roomName(local)
	access := []string{"muc_public", "muc_unsecured"}
	if private || g.opt.Config.Password != "" || s != nil && s.room.password != "" {
		access = []string{"muc_hidden", "muc_passwordprotected"}
	}
	switch {
	case name == "":
		return noRoom
	case req.has(nsItems):
		g.send(req.result(query{}))
	default:
		g.send(req.result(conference(name, slices.Concat(serviceFeatures, roomFeatures, access))))
	}
	return nil
}

// listRooms answers once a survey is over. All who ask meanwhile share it.
func (g *gateway) listRooms(ctx context.Context, req *request) *stanza.Error {
	switch {
	case g.opt.Config.Password != "": // no open room can be entered
		g.send(req.result(query{}))
		return nil
	case !g.allow(req, joinCost):
		return tooFast
	case len(g.askers) == maxAskers:
		return busy
	}
	if g.askers = append(g.askers, req); len(g.askers) == 1 {
		g.async(ctx, func() func() {
			nearby, err := clique.Rooms(ctx, g.opt.Config)
			return func() { g.surveyed(nearby, err) }
		})
	}
	return nil
}

func (g *gateway) surveyed(nearby []clique.Room, err error) {
	names := make(map[string]bool)
	for _, r := range nearby {
		names[r.Name] = true
	}
	for _, r := range g.rooms { // they do not answer where multicast does not work
		if r.password == "" && len(r.occupants) > 0 {
			names[r.name] = true
		}
	}
	var list query
	for _, name := range slices.Sorted(maps.Keys(names)) {
		local := localpart(name)
		if reached, _ := roomName(local); reached == name && len(list.Items) < maxListed {
			list.Items = append(list.Items, item{local + "@" + g.server.domain.String(), name})
		}
	}
	for _, req := range g.askers {
		if err != nil {
			g.refuse(req, refusal(stanza.Wait, stanza.InternalServerError, sentence(err)))
		} else {
			g.send(req.result(list))
		}
	}
	g.askers = nil
}

func conference(name string, features []string) query {
	q := query{Identity: &identity{"conference", "text", name}}
	for _, f := range features {
		q.Features = append(q.Features, feature{f})
	}
	return q
}

// result answers a request of service discovery.
func (r *request) result(q query) *reply {
	q.XMLName = xml.Name{Space: r.Others[0].XMLName.Space, Local: "query"}
	answer := r.answer("result")
	answer.Query = &q
	return answer
}
