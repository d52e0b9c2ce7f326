package xmpp

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

// arrived reports whether the addressee of a chat's private line has signed for it.
func arrived(from *chattest.Host, text string) bool {
	return slices.ContainsFunc(from.Read(0).Entries, func(e hub.Entry) bool { return e.Text == text && e.Delivery == hub.Arrived })
}

func TestPrivateMessages(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob, other := chattest.Start(t, mesh, "bob", hub.Config{}), chattest.Start(t, mesh, "other", hub.Config{Nick: "bob"})
		s := newSite(t, mesh, "gateway", "")
		cy, ann := s.seated("cy"), s.seated("ann")
		cy.take()
		tagged := bob.Read(0).Rooms[0].Me.String()

		ann.send(`<message to='%s/%s' type='chat' id='p1'><body>/quit &lt;psst></body></message>`, lobby, tagged)
		wantEqual(t, spoken(bob.User), "private ann: /quit <psst>")
		_, err := bob.Say(t.Context(), chattest.Room, hub.Message{Text: "yes?", ReplyTo: bob.See("psst").Ref})
		chattest.Check(t, err)
		got := ann.want(tagged + " whispers: > ann: /quit <psst>\nyes?")[0]
		if !strings.Contains(got.Inner, `id="p1"`) || !strings.Contains(got.Inner, nsMUC+"#user") || !arrived(bob, "yes?") {
			t.Errorf("got %s, and it has arrived: %v", got.Inner, arrived(bob, "yes?"))
		}
		ann.send(`<message to='%s/%s'><body>no</body><reply xmlns='%s' id=%q/></message>`, lobby, tagged, nsReply, got.ID)
		if e := bob.Await(func(e hub.Entry) bool { return e.Text == "no" }); e.Kind != hub.Private || e.Quote == nil || e.Quote.Text != "yes?" {
			t.Errorf("bob got %+v", e)
		}

		ann.send(`<message to='%s/cy' type='chat'><body>next door</body></message>`, lobby)
		ann.send(`<message to='%s/bob' type='chat'><body>which?</body></message>`, lobby)
		ann.want("error item-not-found")
		cy.want("ann whispers: next door")
		wantEqual(t, spoken(other.User))

		// A reply in the room never quotes a private message.
		ann.send(`<message to=%q type='groupchat'><body>aloud</body><reply xmlns='%s' id=%q/></message>`, lobby, nsReply, got.ID)
		cy.want("ann: aloud")
	})
}

func TestPrivateMessageWaitsUntilTheServerHasIt(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		ann := s.seated("ann")
		bob.Type("/msg ann first")
		ann.want("bob whispers: first")

		resume := s.stall()
		bob.Type("/msg ann in flight")
		pass(time.Second)
		s.setDown(true)
		resume()
		bob.Type("/msg ann while away")
		ann.take()
		if !arrived(bob, "first") || arrived(bob, "in flight") || arrived(bob, "while away") {
			t.Fatalf("bob has %+v", bob.Read(0).Entries)
		}

		s.setDown(false)
		ann.enter(lobby+"/ann", "")
		ann.want("-ann 333 110", "+bob", "+ann 110 170", "subject", "bob whispers: in flight (delayed)", "bob whispers: while away (delayed)")
		if !arrived(bob, "in flight") || !arrived(bob, "while away") {
			t.Errorf("bob has %+v", bob.Read(0).Entries)
		}
		s.stop()
		s.start()
		ann.enter(lobby+"/ann", "")
		ann.want("-ann 332 110", "+bob", "+ann 110 170", "subject")
	})
}

func TestReplies(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		ann := s.seated("ann")
		ann.say("1", "lunch\nat the café?")
		asked := ann.take()[0].StanzaID.ID
		_, err := bob.Say(t.Context(), chattest.Room, hub.Message{Text: "yes", ReplyTo: bob.See("café").Ref})
		chattest.Check(t, err)
		yes := ann.want("bob: > ann: at the café?\nyes")[0]
		for _, part := range []string{fmt.Sprintf(`<reply xmlns=%q id=%q to="%s/ann">`, nsReply, asked, lobby), `<body start="0" end="20">`} {
			if !strings.Contains(yes.Inner, part) {
				t.Errorf("%s lacks %s", yes.Inner, part)
			}
		}

		s.stop() // the ids outlast the gateway
		s.start()
		ann = s.seated("ann")
		const reply = `<message to=%q type='groupchat'><body>> 🎉&#10;good</body><reply xmlns=%q id=%q/>` +
			`<fallback xmlns='urn:xmpp:fallback:0' for=%[2]q><body start='0' end='4'/></fallback></message>`
		ann.send(reply, lobby, nsReply, yes.StanzaID.ID)
		if e := bob.See("good"); e.Text != "good" || e.Quote == nil || e.Quote.Text != "yes" {
			t.Errorf("bob got %+v", e)
		}
		ann.send(reply, lobby, nsReply, "unknown")
		ann.want("ann: > bob: yes\ngood", "ann: > 🎉\ngood")
	})
}

func TestLongMessageGoesWhole(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		ann := newSite(t, mesh, "gateway", "").seated("ann")
		long := strings.Repeat("été ", maxBody/6)
		ann.say("1", long)
		ann.want("ann: " + long)
		if got := strings.ReplaceAll(strings.Join(spoken(bob.User), ""), "say ann: ", ""); got != long {
			t.Errorf("bob got %d of %d bytes", len(got), len(long))
		}
	})
}

func TestFileIsAnnounced(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		ann := newSite(t, mesh, "gateway", "").seated("ann")
		path := filepath.Join(t.TempDir(), "map.png")
		chattest.Check(t, os.WriteFile(path, make([]byte, 2048), 0o600))
		bob.Type("/send " + path)
		ann.want("bob: /me shares map.png (2 KiB)")
	})
}
