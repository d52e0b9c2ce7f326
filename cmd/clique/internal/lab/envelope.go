package lab

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/clique-mesh/clique"
)

const envelopeVersion = 1

// An envelope is a message as it travels between members.
type envelope struct {
	Version int    `json:"lab"`
	View    string `json:"view"`
	Type    string `json:"type"`
	Payload string `json:"payload"`
	// The first release sends none of these.
	ID   string `json:"id"` // of this one transfer: a copy for another neighbour has another
	From int    `json:"from"`
	To   int    `json:"to"`
}

// openEnvelope takes from and to for the nodes of an envelope that names none.
func openEnvelope(data []byte, from, to int) (envelope, error) {
	e := envelope{ID: "none", From: from, To: to}
	// A step has a bound of its own, the size of its tree.
	if len(data) > maxRequest || json.Unmarshal(data, &e) != nil || e.Version != envelopeVersion ||
		e.Type != typeConsensus && len(e.Payload) > maxPayload {
		return e, errors.New("not a lab message of this version")
	}
	return e, nil
}

// trace logs a message alike at both its ends, so that its id finds the two lines.
func (e envelope) trace(log *slog.Logger, verb string) {
	if !log.Enabled(context.Background(), slog.LevelInfo) {
		return
	}
	log.Info(verb, "id", shorten(e.ID), "from", nodeName(e.From), "to", nodeName(e.To), "type", shorten(e.Type), "payload", shorten(e.Payload))
}

func nodeName(id int) string {
	if id == outside || id > maxNumber {
		return "outside"
	}
	return fmt.Sprint(id)
}

func shorten(text string) string {
	if short := fmt.Sprintf("%.60s", text); len(short) < len(text) {
		return short + "…"
	}
	return text
}

// newUUID returns one of version 4.
func newUUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

// memberName carries a node's id in its member's name, so that a view says who is who.
func memberName(name string, id int) string { return fmt.Sprintf("%s#%d", name, id) }

func nodeOf(m clique.Member) (id int, ok bool) {
	i := strings.LastIndexByte(m.Name, '#')
	id, ok = number(m.Name[i+1:])
	return id, ok && i >= 0
}
