package xmpp

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

func TestNothingIsLostOrDoubledWhileTheServerIsAway(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		cy, ann := s.seated("cy"), s.seated("ann")
		ann.say("1", "before")
		cy.take()
		echo, since := ann.take()[0], time.Now().UTC().Format(time.RFC3339Nano)

		s.setDown(true)
		if seen := others(bob.User); len(seen) != 0 {
			t.Errorf("bob still sees %v", seen)
		}
		var missed []string
		for i := range 2 * defaultHistory {
			bob.Type(fmt.Sprint(i))
			missed = append(missed, fmt.Sprintf("bob: %d (delayed)", i))
		}
		bob.Hub.Close() // now only the gateway has them
		s.setDown(false)

		ann.enter(lobby+"/ann", "<history since='"+since+"'/>")
		ann.want(append(append([]string{"-ann 333 110", "+ann 110 170"}, missed...), "subject")...)
		cy.enter(lobby+"/cy", "") // without limits it gets some line again, under the same ids
		got := cy.want(append(append([]string{"-cy 333 110", "+ann", "+cy 110 170", "ann: before (delayed)"}, missed...), "subject")...)
		if got[3].ID != echo.ID || got[3].StanzaID != echo.StanzaID {
			t.Errorf("%+v came again as %+v", echo, got[3])
		}

		ann.say("1", "before") // as if the echo had been lost
		ann.say("2", "before")
		ann.want("+cy", "ann: before (delayed)", "ann: before")
		cy.want("ann: before")
		if log := s.log.String(); strings.Count(log, "cannot reach the XMPP server") != 1 || !strings.Contains(log, "server again") {
			t.Errorf("the log is %s", log)
		}
	})
}

func TestSlowServerDoesNotStallTheMesh(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		bob := chattest.Start(t, mesh, "bob", hub.Config{})
		s := newSite(t, mesh, "gateway", "")
		ann := s.seated("ann")
		resume := s.stall()
		var lines []string
		for i := range 300 { // for 30 s, after which a member that did not read would be excluded
			bob.Type(fmt.Sprint("line ", i, "."))
			lines = append(lines, fmt.Sprint("bob: line ", i, "."))
			pass(100 * time.Millisecond)
		}
		if e := bob.See("line 299."); e.Delivery != hub.Delivered {
			t.Errorf("the last line is %s", e.Delivery)
		}
		resume()
		ann.want(lines...)

		resume = s.stall() // this time for too long
		pass(stallWait + 2*pingEvery)
		resume()
		pass(connectWait + 2*lastRetry)
		ann.want("-ann 333 110")

		defer s.stall()() // nor does it keep the gateway from ending
		s.client("cy").enter(lobby+"/cy", "")
		start := time.Now()
		if s.stop(); time.Since(start) > 2*closeWait {
			t.Errorf("ending took %v", time.Since(start))
		}
	})
}

func TestEntryThatALostLinkInterruptsIsRefused(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		s := newSite(t, mesh, "gateway", "")
		ann := s.client("ann")
		ann.post(`<presence to='%s/ann'><x xmlns='%s'/></presence>`, lobby, nsMUC)
		s.setDown(true)
		s.setDown(false)
		ann.want("error resource-constraint")
		s.seated("ann")
	})
}

func TestEmptyRoomCloses(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		ann := newSite(t, mesh, "gateway", "").seated("ann")
		ann.say("1", "kept")
		ann.send(`<presence to='%s/ann' type='unavailable'/>`, lobby)
		pass(linger + pingEvery)
		if rooms, err := clique.Rooms(t.Context(), clique.Config{Network: mesh.Host("bob")}); len(rooms) > 0 || err != nil {
			t.Errorf("found %v, %v", rooms, err)
		}
		ann.enter(lobby+"/ann", "")
		ann.want("ann: kept", "-ann 110", "+ann 110 170", "ann: kept (delayed)", "subject")
	})
}

// A script is a connection that only has something to read.
type script struct {
	net.Conn
	text io.Reader
}

func (s script) Read(b []byte) (int, error)    { return s.text.Read(b) }
func (script) SetReadDeadline(time.Time) error { return nil }

func TestHugeTokenEndsTheStream(t *testing.T) {
	text := "<message><body>" + strings.Repeat("x", maxToken+1)
	if _, err := newReader(newSocket(script{text: strings.NewReader(text)})).next(); err != errHugeToken { //nolint:errorlint // it is not wrapped
		t.Errorf("got %v", err)
	}
}

// Whatever a stanza holds, its refusal is a stanza.
func FuzzReader(f *testing.F) {
	f.Add(`<message from='a@b/c' to='r@d' id='&lt;'><body>hi</body><reply xmlns='urn:xmpp:reply:0' id='1'/></message>`)
	f.Add(`<presence to='r@d/n'><x xmlns='http://jabber.org/protocol/muc'><history seconds='1'/></x></presence> <iq/>`)
	f.Add(`<stream:error><conflict xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error></stream:stream>`)
	read := func(text string) (*request, error) {
		return newReader(newSocket(script{text: strings.NewReader(text)})).next()
	}
	f.Fuzz(func(t *testing.T, text string) {
		req, err := read(text)
		if err != nil {
			return
		}
		req.kind = "message"
		answer := req.refuse(busy)
		if back, err := read(string(answer.encode())); err != nil || back.id != req.id || back.to != req.from {
			t.Errorf("%s came back as %+v, %v", answer.encode(), back, err)
		}
	})
}
