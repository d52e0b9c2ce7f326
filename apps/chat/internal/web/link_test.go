package web

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/nacl/box"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
)

var secret = strings.Repeat("s", 32)

// expect makes a visitor's call in the clear, and returns the answer.
func (s served) expect(t *testing.T, status int, holds, method, route, body string) string {
	t.Helper()
	w := s.try(method, s.link+route, body, secretHeader, secret)
	if w.Code != status || !strings.Contains(w.Body.String(), holds) {
		t.Fatalf("%s %s: %d %.300s; want %d and %q", route, body, w.Code, w.Body, status, holds)
	}
	return w.Body.String()
}

// ticket returns the address that a call answers with.
func (s served) ticket(t *testing.T, route, body string) string {
	t.Helper()
	var answer struct{ URL string }
	chattest.Check(t, json.Unmarshal([]byte(s.expect(t, 200, "url", "POST", route, body)), &answer))
	return answer.URL
}

func TestALinkLastsUntilRevokedAndOpensOnlyItsRooms(t *testing.T) {
	nstest.Require(t)
	files, err := store.Open(t.TempDir())
	chattest.Check(t, err)
	run := func(password string, rooms ...string) (served, *chattest.Host) {
		ann := chattest.Start(t, cliquetest.NewNetwork(), "ann", hub.Config{Store: files, Password: password})
		return start(t, ann, ":0", rooms...), ann
	}
	const line = `{"id":"0123456789abcdef0123456789abcdef","room":"garden","text":"once"}`
	first, ann := run("", "lobby", "garden")
	ann.Type("/join attic")
	first.expect(t, 200, "", "POST", "enter", `{"nick":"cy"}`)
	first.expect(t, 200, "does not open", "POST", "input", `{"room":"lobby","text":"/join attic"}`)
	for _, input := range []string{`{"room":"lobby","text":"/nick Cy Ray"}`, `{"room":"lobby","text":"/part"}`, line} {
		first.expect(t, 200, "", "POST", "input", input)
	}
	ann.Hub.Close()
	first.expect(t, 503, "stopping", "POST", "input", `{"room":"garden","text":"too late"}`)

	second, _ := run("", "garden", "lobby")
	second.expect(t, 200, `{"room":"garden"}`, "POST", "input", line)
	feed := second.expect(t, 200, `"nick":"Cy_Ray"`, "GET", "events", "")
	if second.token != first.token || strings.Count(feed, `"once"`) != 1 || strings.Contains(feed, "lobby") {
		t.Errorf("after a restart the link is %s, not %s, or the feed is wrong: %s", second.token, first.token, feed)
	}

	private, other := run("password", "lobby", "garden")
	if private.token == first.token {
		t.Error("a private room has the link of an open one")
	}
	private.link = strings.Replace(private.link, private.token, first.token, 1)
	private.expect(t, 403, "another password", "POST", "enter", `{"nick":"cy"}`)

	other.Type("/revoke " + first.link) // as from a second terminal
	second.expect(t, 403, "not valid", "GET", "events", "")
	if third, _ := run("", "lobby", "garden"); len(second.visitors) > 0 || third.token == first.token {
		t.Error("the visitor or the link has outlasted its revocation")
	}
}

func TestASealedCallWorksOnce(t *testing.T) {
	s, _ := serve(t)
	var host struct{ Key []byte }
	chattest.Check(t, json.Unmarshal([]byte(s.expect(t, 200, "", "GET", "key", "")), &host))
	public, private, _ := box.GenerateKey(rand.Reader)
	nonce, hostKey := [nonceSize]byte{2}, [keySize]byte(host.Key)
	call := fmt.Appendf(nil, `{"secret":%q,"route":"enter","body":{"nick":" "}}`, secret)
	packet := string(box.Seal(slices.Concat(public[:], nonce[:]), call, &nonce, &hostKey, private))

	s.expect(t, 409, "", "POST", "sealed", packet[:len(packet)-1])
	nonce[0] |= 1
	if answer, _ := box.Open(nil, []byte(s.expect(t, 200, "", "POST", "sealed", packet)), &nonce, &hostKey, private); !bytes.HasPrefix(answer, []byte("400a nickname")) {
		t.Errorf("the answer is %q", answer)
	}
	s.expect(t, 409, "", "POST", "sealed", packet)
}

func FuzzSealedCalls(f *testing.F) {
	f.Add(make([]byte, keySize+nonceSize+box.Overhead))
	var key sealingKey
	f.Fuzz(func(t *testing.T, request []byte) {
		_, _, _ = key.open(request)
		if _, _, again := key.open(request); again {
			t.Errorf("%x opens twice", request)
		}
	})
}

func TestOnlyImagesAreShown(t *testing.T) {
	s, ann := serve(t)
	s.expect(t, 200, "", "POST", "enter", `{"nick":"cy"}`)
	s.expect(t, 413, "at most 64.0 MiB", "POST", "offer", `{"room":"lobby","size":67108865}`)
	for name, c := range map[string]struct{ content, kind, disposition string }{
		"page.png":    {"<html><script>alert(1)</script>", "application/octet-stream", "attachment"},
		"drawing.svg": {`<svg xmlns="http://www.w3.org/2000/svg"/>`, "application/octet-stream", "attachment"},
		"empty.html":  {"", "application/octet-stream", "attachment"},
		"real.gif":    {"GIF89a", "image/gif", "inline"},
	} {
		upload := s.ticket(t, "offer", fmt.Sprintf(`{"room":"lobby","name":%q,"size":%d}`, name, len(c.content)))
		s.expect(t, 200, "", "PUT", upload, c.content)
		s.expect(t, 409, "", "PUT", upload, c.content)
		w := s.try("GET", s.link+s.ticket(t, "fetch", fmt.Sprintf(`{"room":"lobby","ref":%q}`, ann.See(name).Ref)), "")
		if h := w.Header(); w.Body.String() != c.content || h.Get("Content-Type") != c.kind || h.Get("Content-Disposition") != c.disposition+"; filename="+name {
			t.Errorf("%s comes as %q with %v", name, w.Body, h)
		}
	}
}

func TestATicketEndsWithItsLink(t *testing.T) {
	s, ann := serve(t)
	s.expect(t, 200, "", "POST", "enter", `{"nick":"cy"}`)
	upload := s.ticket(t, "offer", `{"room":"lobby","name":"a","size":1}`)
	chattest.Check(t, ann.Share(t.Context(), chattest.Room, "", "b", 1, strings.NewReader("x")))
	download := s.ticket(t, "fetch", fmt.Sprintf(`{"room":"lobby","ref":%q}`, ann.See("shares b").Ref))

	ann.Type("/revoke lobby", "/join garden", "/link garden")
	s.link = ann.Await(func(e hub.Entry) bool { return e.Kind == hub.Link && e.Text != s.link }).Text
	s.expect(t, 409, "", "PUT", upload, "x")
	s.expect(t, 404, "", "GET", download, "")
}

func TestLittleOfACallIsKept(t *testing.T) {
	s, ann := serve(t)
	s.expect(t, 200, "", "POST", "enter", `{"nick":"cy"}`)
	chattest.Check(t, ann.Share(t.Context(), chattest.Room, "", "b", 1, strings.NewReader("x")))
	ref, long := ann.See("shares b").Ref, strings.Repeat("0", 100_000)
	s.expect(t, 413, "", "POST", "fetch", fmt.Sprintf(`{"room":"lobby","ref":%q}`, ref+long))
	s.expect(t, 413, "", "POST", "fetch", fmt.Sprintf(`{"room":"lobby","ref":%q,"id":%q}`, ref, long))
	s.expect(t, 413, "", "POST", "input", fmt.Sprintf(`{"id":%q}`, long))
	s.expect(t, 413, "", "POST", "input", fmt.Sprintf(`{"room":%q}`, long))
	if answer := s.expect(t, 200, "not in", "POST", "input", `{"room":"lobby","text":"/part `+long+`"}`); len(answer) > 2*maxKept {
		t.Errorf("an answer of %d bytes is kept", len(answer))
	}
}
