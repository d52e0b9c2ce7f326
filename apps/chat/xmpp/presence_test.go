package xmpp

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

func TestComingAndGoing(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		bob.Type("hello", "/topic Lunch")
		s := newSite(t, mesh, "gateway", "")
		ann := s.client("ann")
		ann.enter(lobby+"/ann", "")
		got := ann.want("+bob", "+ann 110 170", "bob: hello (delayed)", "subject Lunch")
		if got[2].Delay.From != lobby {
			t.Errorf("the delay is from %q", got[2].Delay.From)
		}
		if seen := others(bob.User); len(seen) != 1 || seen[0].Nick != "ann" {
			t.Fatalf("bob sees %v", seen)
		}

		bob.Type("/nick rob", "renamed")
		ann.want("-bob rob 303", "+rob", "rob: renamed")
		ann.send(`<presence to='%s/Ann Lee'/>`, lobby)
		ann.want("-ann Ann_Lee 303 110", "+Ann_Lee 110 210")
		bob.See("is now Ann_Lee")

		cy := s.seated("cy")
		ann.send(`<presence to='%s/Ann Lee'><show>away</show></presence>`, lobby)
		ann.want("+cy", "+Ann_Lee away 110 210")
		cy.want("+Ann_Lee away")
		cy.send(`<presence to='%s/cy' type='unavailable'/>`, lobby)
		cy.want("-cy 110")
		ann.want("-cy")

		bob.Hub.Close()
		pass(time.Second)
		ann.want("-rob")
		s.stop()
		ann.want("-Ann_Lee 332 110")
	})
}

func TestSplitAndMerge(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		ann := newSite(t, mesh, "gateway", "").seated("ann")
		mesh.Split("bob")
		pass(10 * time.Second)
		ann.want("-bob")
		said := time.Now().UTC().Truncate(time.Second)
		bob.Type("/topic Older", "over here")
		pass(time.Second)
		ann.send(`<message to=%q type='groupchat'><subject>Newer</subject></message>`, lobby)
		ann.say("1", "and here")
		ann.want("subject Newer", "ann: and here")

		mesh.Heal()
		pass(10 * time.Second)
		if got := ann.want("+bob", "bob: over here (delayed)"); got[1].Delay.Stamp != said.Format(time.RFC3339) {
			t.Errorf("said at %v, stamped %s", said, got[1].Delay.Stamp)
		}
		wantEqual(t, spoken(bob.User), "topic ann: Newer", "say ann: and here")
	})
}

func TestNicknamesThatCollide(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		bob.Type("I was first")
		s := newSite(t, mesh, "gateway", "")
		ann, other := s.seated("ann"), s.client("other")
		other.enter(lobby+"/Bob", "<history maxchars='0'/>")
		tagged := others(bob.User)[1].String()
		ann.want("+" + tagged)
		if got := other.take(); got[2].String() != "+"+tagged+" 110 170 210" {
			t.Fatalf("got %q", got)
		}

		// A server would turn these wide letters into ann's.
		bob.Type("/nick ａｎｎ")
		tag := bob.Read(0).Rooms[0].Me.Tag
		ann.want("-bob ann#"+tag+" 303", "+ann#"+tag)

		// The tag that a client was given does not pile up, and what bob said is not put in the other's mouth.
		other.take()
		other.send(`<presence to='%s/%s' type='unavailable'/>`, lobby, tagged)
		other.enter(lobby+"/"+tagged, "")
		if got := other.take(); got[3].String() != "+Bob 110 170 210" || got[4].String() != "bob#"+tag+": I was first (delayed)" {
			t.Fatalf("got %q", got)
		}
	})
}

func TestOneUserWithTwoClients(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		phone, laptop := s.seated("ann"), s.client("ann/2")
		laptop.enter(lobby+"/annie", "")
		laptop.want("+bob", "+ann 110 170 210", "subject")
		laptop.say("1", "hello")
		phone.want("ann: hello")
		phone.send(`<presence to='%s/ann' type='unavailable'/>`, lobby)
		phone.want("-ann 110")
		laptop.want("ann: hello")
		if seen := others(bob.User); len(seen) != 1 {
			t.Fatalf("bob sees %v", seen)
		}

		laptop.enter(lobby+"/ann", "") // it has lost track
		laptop.want("+bob", "+ann 110 170", "ann: hello (delayed)", "subject")
		laptop.send(`<message to='%s/bob' type='error'><error type='cancel'><service-unavailable xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error></message>`, lobby)
		bob.See("left.")
	})
}

func TestIdentityLasts(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		s.seated("ann")
		s.seated("cy")
		before := others(bob.User)
		s.stop()
		s.start()
		s.seated("ann/2")
		if after := others(bob.User); len(after) != 1 || after[0] != before[0] || before[0].Tag == before[1].Tag {
			t.Fatalf("bob saw %v, and now %v", before, after)
		}
	})
}

func TestPasswordChoosesTheRoom(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := startChat(t, mesh, "bob", chattest.Room, "sesame")
		_, err := bob.Input(t.Context(), chattest.Room, "the plan")
		chattest.Check(t, err)
		s := newSite(t, mesh, "gateway", "")
		ann, eve := s.client("ann"), s.client("eve")
		private := chattest.Room + "+private@" + domain
		ann.enter(private+"/ann", "")
		ann.want("error not-authorized")
		ann.enter(private+"/ann", "<password>sesame</password>")
		ann.want("+bob", "+ann 110 170", "bob: the plan (delayed)", "subject")

		eve.enter(private+"/eve", "<password>guess</password>")
		if got := eve.take(); len(got) != 3 || !strings.Contains(got[2].Body, "check the password") {
			t.Fatalf("got %q", got)
		}
		eve.enter(lobby+"/eve", "")
		ann.send(`<message to=%q type='groupchat'><body>more</body></message>`, private)
		eve.send(`<message to='%s/ann' type='chat'><body>psst</body></message>`, private)
		eve.send(`<iq to='%s/ann' type='get' id='1'><ping xmlns='urn:xmpp:ping'/></iq>`, lobby)
		eve.want("+eve 110 170", "subject", "error item-not-found", "error item-not-found")
		wantEqual(t, spoken(bob), "say ann: more")

		eve.enter(lobby+"/eve", "<password>sesame</password>") // one address is one room at a time
		eve.want("error not-authorized")
	})
}

func TestGatewayWithAPassword(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := startChat(t, mesh, "bob", chattest.Room, "sesame")
		ann := newSite(t, mesh, "gateway", "sesame").client("ann")
		ann.enter(lobby+"/ann", "")
		ann.enter(lobby+"/ann", "<password>guess</password>")
		ann.say("1", "let me in")
		ann.want("error not-authorized", "error not-authorized", "error not-acceptable")
		ann.enter(lobby+"/ann", "<password>sesame</password>")
		ann.want("+bob", "+ann 110 170", "subject")
		wantEqual(t, spoken(bob))
	})
}

func TestStanzasWaitForTheRoom(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		ann := newSite(t, mesh, "gateway", "").client("ann")
		ann.post(`<presence to='%s/ann'><x xmlns='%s'/></presence>`, lobby, nsMUC)
		ann.post(`<message to=%q type='groupchat'><body>dinner</body></message>`, lobby)
		ann.post(`<presence to='%s/ann' type='unavailable'/>`, lobby)
		pass(5 * time.Second)
		ann.want("+bob", "+ann 110 170", "subject", "ann: dinner", "-ann 110")
		wantEqual(t, spoken(bob.User), "say ann: dinner")
	})
}

func TestRoomsAreBounded(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		s := newSite(t, mesh, "gateway", "")
		user := func(i int) client { return s.client(fmt.Sprint("user", i/maxUserRooms)) }
		for i := range maxRooms {
			user(i).post(`<presence to='r%d@%s/me'><x xmlns='%s'/></presence>`, i, domain, nsMUC)
		}
		pass(3 * time.Second)
		if n := len(user(0).take()); n != 2*maxUserRooms {
			t.Fatalf("got %d stanzas", n)
		}
		user(0).enter(lobby+"/me", "")
		user(0).want("error resource-constraint")
		ann := s.client("ann")
		ann.enter(lobby+"/ann", "")
		ann.want("error service-unavailable")
		user(0).send(`<presence to='r0@%s/me' type='unavailable'/>`, domain)
		s.seated("ann") // the empty room gives way
	})
}
