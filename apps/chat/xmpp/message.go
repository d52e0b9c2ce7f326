package xmpp

import (
	"context"
	"unicode"
	"unicode/utf8"

	"mellium.im/xmpp/stanza"
)

// What clients send unasked, and would show as failed lines if it were refused.
var chatter = []string{
	"http://jabber.org/protocol/chatstates", "urn:xmpp:receipts", "urn:xmpp:chat-markers:0",
}

// The body of such a message only says that it is encrypted.
var encrypted = []string{
	"urn:xmpp:eme:0", "eu.siacs.conversations.axolotl", "urn:xmpp:omemo:2", "jabber:x:encrypted", "urn:xmpp:openpgp:0",
}

func notImplemented(why string) *stanza.Error {
	return refusal(stanza.Cancel, stanza.FeatureNotImplemented, why)
}

func (g *gateway) message(ctx context.Context, s *session, req *request) *stanza.Error {
	local, nick := req.target()
	groupchat := req.typ == "groupchat"
	setsSubject := groupchat && len(req.Subjects) > 0 && len(req.Bodies) == 0 && req.Thread == nil
	switch {
	case local == "":
		return unavailable
	case len(req.Bodies) == 0 && !setsSubject && req.has(chatter...):
		return nil
	case s == nil:
		return notOccupant
	case nick != "" && groupchat:
		return refusal(stanza.Modify, stanza.BadRequest, "A private message cannot have the type groupchat.")
	case req.has(encrypted...):
		return notImplemented("The room cannot read this. Turn off the client's encryption here.")
	case setsSubject:
		return s.setTopic(ctx, req)
	case len(req.Bodies) == 0:
		return notImplemented("The room carries only text.")
	case nick != "":
		return s.whisper(ctx, req, nick)
	case !groupchat:
		return refusal(stanza.Modify, stanza.BadRequest, "A message to the room must have the type groupchat.")
	}
	return s.say(ctx, req)
}

// sentence is an error as a user should read it.
func sentence(err error) string {
	s := err.Error()
	first, size := utf8.DecodeRuneInString(s)
	return string(unicode.ToUpper(first)) + s[size:] + "."
}
