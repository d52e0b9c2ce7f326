package xmpp

import (
	"strings"
	"testing"

	"mellium.im/xmpp/jid"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
)

// People keep these addresses in bookmarks, so they must not change.
var addresses = map[string]string{
	"bar": "bar", "Bar": `\42ar`, "my room": `my\20room`, `a@b/c\20`: `a\40b\2fc\5c20`, "x+private": `x\2bprivate`,
	"café": "café", "École": `\c3\89cole`, "straße": `stra\c3\9fe`, "東京": "東京", "🎉": `\f0\9f\8e\89`,
	"שלום": "שלום", "ש1": `\d7\a91`,
}

func TestRoomAddresses(t *testing.T) {
	for name, want := range addresses {
		if got := localpart(name); got != want {
			t.Errorf("%q is %s, want %s", name, got, want)
		}
	}
}

func FuzzRoomAddress(f *testing.F) {
	for name := range addresses {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, local string) {
		name, _ := roomName(local)
		if name == "" {
			return
		}
		local = localpart(name)
		address, err := jid.New(local, domain, "")
		if back, private := roomName(address.Localpart()); err != nil || back != name || private {
			t.Errorf("%q is %s, which leads to %q, %v", name, local, back, err)
		}
	})
}

func TestNicknamesThatAServerWouldChange(t *testing.T) {
	for nick, want := range map[string]string{"ann": "ann", "ａｎｎ": "ann", "علي": "علي", "علي1": "___1#abcd", "👩\u200d💻": "👩💻", "❤\ufe0f": "❤"} {
		if got := occupantNick(hub.Name{Nick: nick, Tag: "abcd"}, false); got != want {
			t.Errorf("%q is %q, want %q", nick, got, want)
		}
	}
}

func TestDiscovery(t *testing.T) {
	inMesh(t, func(t *testing.T, mesh *cliquetest.Network) {
		chattest.Start(t, mesh, "bob", hub.Config{})
		startChat(t, mesh, "cy", "Tea Room", "")
		startChat(t, mesh, "di", "hidden", "sesame")
		ann := newSite(t, mesh, "gateway", "").client("ann")
		ann.enter("hidden@"+domain+"/ann", "<password>sesame</password>")
		ann.take()
		ask := func(to, space string) string {
			ann.post(`<iq to='%s' type='get' id='1'><query xmlns='%s'/></iq>`, to, space)
			pass(closeWait)
			return ann.want("result")[0].Inner
		}
		const tea = `\54ea\20\52oom@` + domain
		want := `<query xmlns="` + nsItems + `"><item jid="` + tea + `" name="Tea Room"></item><item jid="` + lobby + `" name="lobby"></item></query>`
		if got := ask(domain, nsItems); got != want {
			t.Errorf("got %s", got)
		}
		for to, part := range map[string]string{
			domain: `var="` + nsMUC + `"`, tea: `name="Tea Room"`, lobby: "self-ping-optimization", "a+private@" + domain: "muc_passwordprotected",
		} {
			if got := ask(to, nsInfo); !strings.Contains(got, part) {
				t.Errorf("%s lacks %s: %s", to, part, got)
			}
		}
		ann.enter(tea+"/ann", "")
		ann.want("+cy", "+ann 110 170", "subject")
	})
}
