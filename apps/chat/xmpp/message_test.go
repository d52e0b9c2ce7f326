package xmpp

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

func TestLinesGoBothWaysAsText(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		cy, ann := s.seated("cy"), s.seated("ann")
		cy.take()
		const markup = `</body></message><b a='"'>&amp; ]]>`
		for i, body := range []string{markup, "/me waves", "/quit", "/nick eve", "one\n\n/me two"} {
			ann.say(fmt.Sprint("id", i), body)
		}
		said := []string{"ann: " + markup, "ann: /me waves", "ann: /quit", "ann: /nick eve", "ann: one\n/me two"}
		cy.want(said...)
		for i, h := range ann.want(said...) {
			if h.ID != fmt.Sprint("id", i) || h.StanzaID.ID == "" {
				t.Errorf("echo %d has the ids %q and %q", i, h.ID, h.StanzaID.ID)
			}
		}
		wantEqual(t, spoken(bob.User),
			"say ann: "+markup, "action ann: waves", "say ann: /quit", "say ann: /nick eve", "say ann: one", "say ann: /me two")

		bob.Type(markup, "/me nods", "//me is text", "\x1b[2J\x00\uffff")
		ann.want("bob: "+markup, "bob: /me nods", "bob:  /me is text", "bob: ␛[2J␀\ufffd")

		pipe, err := clique.Join(t.Context(), chattest.Room, clique.Config{Name: "bob", Network: mesh.Host("pipe")})
		chattest.Check(t, err)
		defer pipe.Close()
		pass(2 * time.Second)
		_, err = pipe.SendWith(t.Context(), []byte("from a script"), clique.Options{})
		chattest.Check(t, err)
		ann.want("bob#unsigned: from a script")
	})
}

func TestSubjectIsTheTopic(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		ann := newSite(t, mesh, "gateway", "").seated("ann")
		for subject, topic := range map[string]string{"Two\nlines": "Two lines", "-": "-", "": ""} {
			bob.Type("/topic Lunch")
			ann.want("subject Lunch")
			ann.send(`<message to=%q type='groupchat' id='s'><subject>%s</subject></message>`, lobby, subject)
			got := ann.want(strings.TrimSpace("subject " + topic))
			if now := bob.Read(0).Rooms[0].Topic; now != topic || got[0].ID != "s" || got[0].From != lobby+"/ann" {
				t.Errorf("the subject %q made the topic %q, and the echo %+v", subject, now, got[0])
			}
		}
		ann.send(`<message to=%q type='groupchat'><subject>No topic</subject><body>a line</body></message>`, lobby)
		ann.want("ann: a line")
	})
}

func TestHistoryKeepsToTheLimits(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		s.seated("ann")
		for i := range 60 {
			pass(time.Second)
			bob.Type(fmt.Sprint(i))
		}
		pass(100 * time.Millisecond)
		users := 0
		history := func(limits string) []heard {
			users++
			c := s.client(fmt.Sprintf("user%02d", users))
			c.send(`<presence to='%s/guest'><x xmlns='%s'><history %s/></x></presence>`, lobby, nsMUC, limits)
			return slices.DeleteFunc(c.take(), func(h heard) bool { return h.Body == "" })
		}
		for _, c := range []struct {
			limits string
			want   int
		}{
			{"seconds='3'", 3}, {"", defaultHistory}, {"maxstanzas='55'", 55}, {"maxstanzas='0'", 0}, {"maxchars='0'", 0},
			{"maxchars='100'", 0}, {"since='1970-01-01T00:00:00Z'", 60}, {"since='1970-01-01T02:00:00+02:00' maxstanzas='2'", 2},
			{"since='" + "2100-01-01T00:00:00Z'", 0}, {"seconds='99999999999999'", 60}, {"maxstanzas='-1' maxchars='999999'", 60},
		} {
			if got := history(c.limits); len(got) != c.want || c.want > 0 && got[c.want-1].Body != "59" {
				t.Errorf("%s gave %q, want the last %d", c.limits, got, c.want)
			}
		}
		last := history("maxstanzas='3'")
		if got := history("since='" + last[0].Delay.Stamp + "'"); len(got) != 2 {
			t.Errorf("after the third last line came %q", got)
		}
		h := last[0]
		size := h.size + len(fmt.Sprintf(`<message from=%q to=%q id=%q type="groupchat">`, h.From, h.To, h.ID))
		if two, one := history(fmt.Sprintf("maxchars='%d'", 2*size+10)), history(fmt.Sprintf("maxchars='%d'", 2*size-10)); len(two) != 2 || len(one) != 1 {
			t.Errorf("around twice %d characters gave %q and %q", size, two, one)
		}
	})
}

func TestHistoryIsBounded(t *testing.T) {
	for size, want := range map[int]int{1: maxHistory, maxBody: maxHistoryChars / maxBody} {
		var h history
		body := strings.Repeat("x", size)
		for range 2 * maxHistory {
			h.add(&post{body: body}, time.Now())
		}
		if len(h.posts) != want {
			t.Errorf("kept %d posts of %d bytes, want %d", len(h.posts), size, want)
		}
	}
}

func TestRateIsBoundedForEachUser(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		cy, ann := s.seated("cy"), s.seated("ann")
		const sent = userBurst + 20
		for i := range sent {
			ann.post(`<message to=%q type='groupchat'><body>%d</body></message>`, lobby, i)
		}
		ann.send(`<iq to='%s/ann' type='get' id='1'><ping xmlns='urn:xmpp:ping'/></iq>`, lobby)
		got := ann.take()
		if len(got) != sent+1 || got[userBurst-1].Type == "error" || got[userBurst].String() != "error resource-constraint" || got[sent].Type != "result" {
			t.Fatalf("got %d stanzas, ending %q", len(got), got[userBurst-1:])
		}
		cy.say("1", "I still can")
		pass(time.Second)
		ann.say("1", "so can I, later")
		if lines := spoken(bob.User); len(lines) != userBurst+2 {
			t.Errorf("bob got %d lines", len(lines))
		}
	})
}

// While a member is silent the mesh confirms nothing, and the hub stops taking lines.
func TestHeldUpRoomRefusesLines(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		cy, ann := s.seated("cy"), s.seated("ann")
		mesh.Split("bob")
		many := strings.Repeat("line\n", maxLines)
		cy.say("1", many)
		cy.say("2", many)
		ann.say("3", many)
		ann.say("4", "one more")
		pass(sendWait)
		got := ann.take()
		if len(got) != 5 || got[3].String() != "error resource-constraint" || got[4].String() != "error resource-constraint" {
			t.Fatalf("got %.40q", got)
		}
		mesh.Heal()
		pass(10 * time.Second)
		if echoed := 2*maxLines + strings.Count(got[2].Body, "line"); len(spoken(bob.User)) != echoed {
			t.Errorf("%d lines were echoed, and bob got %d", echoed, len(spoken(bob.User)))
		}
	})
}

func TestWhatIsNotSupportedIsRefused(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		in, out := s.seated("ann"), s.client("eve")
		expand := strings.NewReplacer(
			"ROOM", lobby, "DOMAIN", domain, "MUC", nsMUC, "PING", "<ping xmlns='urn:xmpp:ping'/>", "INFO", nsInfo,
			"HUGE", strings.Repeat("x", maxStanza), "LONG", strings.Repeat("x", maxBody+1), "LINES", strings.Repeat("x\n", maxLines+1),
		)
		for _, c := range []struct {
			from         client
			stanza, want string
		}{
			{in, `<iq to='ROOM/ann' type='get'>PING</iq>`, "result"},
			{in, `<iq to='DOMAIN' type='get'>PING</iq>`, "result"},
			{in, `<iq to='ROOM/bob' type='get'>PING</iq>`, "error service-unavailable"},
			{in, `<iq to='ROOM/nobody' type='get'>PING</iq>`, "error item-not-found"},
			{out, `<iq to='ROOM/ann' type='get'>PING</iq>`, "error not-acceptable"},
			{out, `<iq to='ROOM/ann' type='get'><query xmlns='INFO'/></iq>`, "error bad-request"},
			{out, `<iq to='ROOM' type='get'><query xmlns='INFO' node='x-roomuser-item'/></iq>`, "error feature-not-implemented"},
			{in, `<iq to='ROOM' type='get'><query xmlns='INFO' node='x-roomuser-item'/></iq>`, "result"},
			{in, `<iq to='ROOM' type='get'><query xmlns='INFO' node='other'/></iq>`, "error item-not-found"},
			{in, `<iq to='ROOM' type='set'><query xmlns='MUC#admin'/></iq>`, "error forbidden"},
			{in, `<iq to='ROOM' type='get'><query xmlns='MUC#owner'/></iq>`, "error forbidden"},
			{in, `<iq to='ROOM' type='get'><query xmlns='jabber:iq:register'/></iq>`, "error service-unavailable"},
			{in, `<iq to='ROOM' type='set'><query xmlns='urn:xmpp:mam:2'/></iq>`, "error service-unavailable"},
			{in, `<iq to='ROOM' type='get'>PINGPING</iq>`, "error bad-request"},
			{in, `<iq to='ROOM' type='result'/>`, ""},
			{in, `<iq to='ROOM' type='error'/>`, ""},
			{out, `<message to='ROOM' type='error'><body>HUGE</body></message>`, ""},
			{out, `<message to='ROOM' type='groupchat'><body>hi</body></message>`, "error not-acceptable"},
			{out, `<message to='ROOM' type='groupchat' xmlns:x='x' x:from='ann@localhost/phone'><body>hi</body></message>`, "error not-acceptable"},
			{out, `<message to='ROOM/bob' type='chat'><body>hi</body></message>`, "error not-acceptable"},
			{in, `<message to='DOMAIN'><body>hi</body></message>`, "error service-unavailable"},
			{in, `<message to='ROOM' type='chat'><body>hi</body></message>`, "error bad-request"},
			{in, `<message to='ROOM/bob' type='groupchat'><body>hi</body></message>`, "error bad-request"},
			{in, `<message to='ROOM'><x xmlns='MUC#user'><invite to='eve@localhost'/></x></message>`, "error feature-not-implemented"},
			{in, `<message to='ROOM' type='groupchat'><encryption xmlns='urn:xmpp:eme:0'/><body>hi</body></message>`, "error feature-not-implemented"},
			{in, `<message to='ROOM' type='groupchat'><error xmlns='http://etherx.jabber.org/streams'/></message>`, "error feature-not-implemented"},
			{in, `<message to='ROOM' type='groupchat'><active xmlns='http://jabber.org/protocol/chatstates'/></message>`, ""},
			{in, `<message to='ROOM' type='groupchat'><body> </body></message>`, "error bad-request"},
			{in, `<message to='ROOM' type='groupchat'><body>hi</body><x>HUGE</x></message>`, "error policy-violation"},
			{in, `<message to='ROOM' type='groupchat' id='LONG'><body>hi</body></message>`, "error policy-violation"},
			{in, `<message to='ROOM' type='groupchat'><body>LONG</body></message>`, "error policy-violation"},
			{in, `<message to='ROOM' type='groupchat'><body>LINES</body></message>`, "error policy-violation"},
			{out, `<presence to='ROOM'><x xmlns='MUC'/></presence>`, "error jid-malformed"},
			{out, `<presence to='ROOM/ '><x xmlns='MUC'/></presence>`, "error jid-malformed"},
			{out, `<presence to='a\0ab@DOMAIN/eve'><x xmlns='MUC'/></presence>`, "error item-not-found"},
			{out, `<presence to='ROOM/eve'><x xmlns='MUC'><history since='noon'/></x></presence>`, "error bad-request"},
			{out, `<presence to='ROOM/eve'/>`, "-eve 110 307 333"},
			{out, `<presence to='ROOM/eve' type='probe'><x xmlns='MUC'/></presence>`, ""},
			{out, `<presence to='ROOM/ann' type='unavailable'/>`, ""},
			{out, `<presence to='ROOM' type='subscribe'/>`, "error service-unavailable"},
		} {
			c.from.send("%s", expand.Replace(c.stanza))
			if got := strings.Trim(fmt.Sprint(c.from.take()), "[]"); got != c.want {
				t.Errorf("%s got %q, want %q", c.stanza, got, c.want)
			}
		}
		in.want()
		wantEqual(t, spoken(bob.User))
	})
}

func TestTwoGatewaysMakeNoLoop(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		ann, cy := newSite(t, mesh, "east", "").seated("ann"), newSite(t, mesh, "west", "").seated("cy")
		ann.want("+cy")
		ann.say("1", "from the east")
		cy.say("1", "from the west")
		bob.Type("from the mesh")
		pass(time.Minute)
		ann.want("ann: from the east", "cy: from the west", "bob: from the mesh")
		cy.want("ann: from the east", "cy: from the west", "bob: from the mesh")
		wantEqual(t, spoken(bob.User), "say ann: from the east", "say cy: from the west")
	})
}
