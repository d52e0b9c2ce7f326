package xmpp

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/secure/precis"
	"golang.org/x/text/unicode/bidi"
	"golang.org/x/text/unicode/norm"

	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/text"
)

// privateSuffix ends the address of a room that asks for a password. Most
// clients let their user give one only after they have been refused without.
const privateSuffix = "+private"

const maxRoomName = 128

var (
	escaped   = regexp.MustCompile(`\\[0-9a-fA-F]{2}`)
	tagSuffix = regexp.MustCompile(`#[a-z2-7]{4,26}$`)
)

// localpart spells a room's name so that no server changes or refuses it. It
// extends the escapes of XEP-0106 to every byte that needs one: Bar is \42ar.
func localpart(room string) string {
	local := escape(room, func(r rune) bool { return unicode.In(r, unicode.L, unicode.M, unicode.N) && prepared(string(r)) })
	if !prepared(local) || !oneDirection(local) {
		local = escape(room, func(rune) bool { return false })
	}
	return local
}

// escape asks keep about the characters beyond ASCII.
func escape(room string, keep func(rune) bool) string {
	var b strings.Builder
	for _, r := range room {
		plain := r > ' ' && r < unicode.MaxASCII && !unicode.IsUpper(r) && !strings.ContainsRune(`"&'/:<>@\+`, r)
		if plain || r > unicode.MaxASCII && keep(r) {
			b.WriteRune(r)
			continue
		}
		for _, c := range []byte(string(r)) {
			fmt.Fprintf(&b, `\%02x`, c)
		}
	}
	return b.String()
}

// prepared reports whether both the old rules for a localpart (RFC 6122) and the new (RFC 7622) leave s alone.
func prepared(s string) bool {
	mapped, err := precis.UsernameCaseMapped.String(s)
	return err == nil && mapped == s && fold(s) == s
}

func fold(s string) string { return norm.NFKC.String(cases.Fold().String(s)) }

// oneDirection is the rule of RFC 3454 for right-to-left text: it starts and
// ends the string, and has no left-to-right letter beside it.
func oneDirection(s string) bool {
	if !strings.ContainsFunc(s, rightToLeft) {
		return true
	}
	first, _ := utf8.DecodeRuneInString(s)
	last, _ := utf8.DecodeLastRuneInString(s)
	return rightToLeft(first) && rightToLeft(last) && !strings.ContainsFunc(s, func(r rune) bool { return direction(r) == bidi.L })
}

func rightToLeft(r rune) bool { return direction(r) == bidi.R || direction(r) == bidi.AL }

func direction(r rune) bidi.Class {
	p, _ := bidi.LookupRune(r)
	return p.Class()
}

// roomName undoes localpart. The name is "" if no room of the chat can have it.
func roomName(local string) (name string, private bool) {
	local, private = strings.CutSuffix(local, privateSuffix)
	name = escaped.ReplaceAllStringFunc(local, func(e string) string {
		c, _ := hex.DecodeString(e[1:]) // the pattern has checked it
		return string(c)
	})
	if len(name) > maxRoomName || text.Clean(name) != name {
		return "", private
	}
	return name, private
}

// chatNick is the chat's nickname for the one that a client asks for. A client
// that comes back may ask for the one that it was given, tag and all.
func chatNick(asked string) string { return text.Nick(tagSuffix.ReplaceAllString(asked, "")) }

// resourcepart is a nickname as a server would prepare it, so that two which
// would end up the same are seen to collide. It holds no #.
func resourcepart(nick string) string {
	return text.Nick(norm.NFKC.String(strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cf, unicode.Variation_Selector, unicode.IDS_Binary_Operator, unicode.IDS_Trinary_Operator) || r == '\ufffc' {
			return -1
		}
		return r
	}, nick)))
}

// occupantNick is how a person appears in XMPP. A server drops every stanza from
// a nickname that mixes directions, so such a one loses its right-to-left letters.
func occupantNick(who hub.Name, collides bool) string {
	nick := resourcepart(who.Nick)
	if !collides && who.Tag != hub.Unsigned && oneDirection(nick) {
		return nick
	}
	return strings.Map(func(r rune) rune {
		if rightToLeft(r) {
			return '_'
		}
		return r
	}, nick) + "#" + who.Tag
}
