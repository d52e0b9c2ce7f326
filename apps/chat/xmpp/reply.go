package xmpp

import (
	"encoding/xml"
	"time"

	"mellium.im/xmpp/jid"
	"mellium.im/xmpp/stanza"
)

// A reply is a stanza for the server. All text in it is escaped as it is encoded.
type reply struct {
	XMLName xml.Name
	From    string `xml:"from,attr"`
	To      string `xml:"to,attr"`
	ID      string `xml:"id,attr,omitempty"`
	Type    string `xml:"type,attr,omitempty"`

	Subject  *string    `xml:"subject"`
	Body     string     `xml:"body,omitempty"`
	Reply    *reference `xml:"urn:xmpp:reply:0 reply"`
	Fallback *fallback  `xml:"urn:xmpp:fallback:0 fallback"`
	OriginID *reference `xml:"urn:xmpp:sid:0 origin-id"`
	StanzaID *reference `xml:"urn:xmpp:sid:0 stanza-id"`
	Delay    *delay     `xml:"urn:xmpp:delay delay"`

	Show   string    `xml:"show,omitempty"`
	Status string    `xml:"status,omitempty"`
	Join   *struct{} `xml:"http://jabber.org/protocol/muc x"`
	User   *mucUser  `xml:"http://jabber.org/protocol/muc#user x"`

	Ping  *struct{} `xml:"urn:xmpp:ping ping"`
	Query *query

	Error *stanza.Error
}

// A reference names a message, in XEP-0359 and XEP-0461.
type reference struct {
	ID string `xml:"id,attr"`
	By string `xml:"by,attr,omitempty"`
	To string `xml:"to,attr,omitempty"`
}

// A fallback marks the part of a body that is there for clients which lack a feature (XEP-0428).
type fallback struct {
	For  string `xml:"for,attr"`
	Body struct {
		Start string `xml:"start,attr"`
		End   string `xml:"end,attr"`
	} `xml:"body"`
}

// A delay says when something was said (XEP-0203).
type delay struct {
	From  string    `xml:"from,attr"`
	Stamp time.Time `xml:"stamp,attr"`
}

type mucUser struct {
	Item     *mucItem `xml:"item"`
	Statuses []status `xml:"status"`
}

type mucItem struct {
	Affiliation string `xml:"affiliation,attr"`
	Role        string `xml:"role,attr"`
	Nick        string `xml:"nick,attr,omitempty"`
}

type status struct {
	Code int `xml:"code,attr"`
}

// The status codes of XEP-0045.
var (
	statusSelf     = status{110}
	statusLogged   = status{170}
	statusModified = status{210} // the service chose or changed the nickname
	statusRenamed  = status{303}
	statusKicked   = status{307}
	statusShutdown = status{332}
	statusTrouble  = status{333}
)

func newReply(kind, from, to, typ string) *reply {
	return &reply{XMLName: xml.Name{Local: kind}, From: from, To: to, Type: typ}
}

// answer starts the stanza that answers req.
func (r *request) answer(typ string) *reply {
	a := newReply(r.kind, r.to, r.from, typ)
	a.ID = r.id
	return a
}

func (r *request) refuse(refused *stanza.Error) *reply {
	a := r.answer("error")
	a.Error = new(*refused)
	a.Error.By, _ = jid.Parse(bare(r.to)) // an address that the library refuses is left out
	if r.Join != nil {
		a.Join = &struct{}{}
	}
	return a
}

func (r *reply) encode() []byte {
	data, err := xml.Marshal(r)
	if err != nil {
		panic(err) // every field has a type that marshals, and times end with the year 9999
	}
	return data
}

// refusal is an error for a user, in the terms of RFC 6120 and in words.
func refusal(typ stanza.ErrorType, condition stanza.Condition, why string) *stanza.Error {
	return &stanza.Error{Type: typ, Condition: condition, Text: map[string]string{"en": why}}
}

// The refusals that more than one kind of stanza can get.
var (
	tooLarge    = refusal(stanza.Modify, stanza.PolicyViolation, "The stanza is larger than 128 KiB, or its id than 1 KiB.")
	tooFast     = refusal(stanza.Wait, stanza.ResourceConstraint, "You are sending too fast.")
	busy        = refusal(stanza.Wait, stanza.ResourceConstraint, "The network is busy. Try again in a moment.")
	notOccupant = refusal(stanza.Cancel, stanza.NotAcceptable, "You are not in the room.")
	noOccupant  = refusal(stanza.Cancel, stanza.ItemNotFound, "Nobody in the room has that nickname.")
	noRoom      = refusal(stanza.Cancel, stanza.ItemNotFound, "No room can have that name.")
	unavailable = refusal(stanza.Cancel, stanza.ServiceUnavailable, "The gateway does not support this.")
)
