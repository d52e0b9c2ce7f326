package compat

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// A visitor calls the chat's routes as the page of the first release does.
type visitor struct {
	host
	link, secret string
}

// visit waits until a chat has shown the link of its page. The link's form is not held, only what lies under it.
func (h host) visit(chat *process) visitor {
	return visitor{h, strings.TrimSpace(chat.await(`http://127\.0\.0\.1:\d+/\S+\n`)), strings.Repeat("5e", 16)}
}

func (v visitor) call(method, route, body string, headers ...string) response {
	v.t.Helper()
	return v.request(method, v.link+route, body, append(headers, "Clique-Visitor", v.secret)...)
}

// await returns the first whole feed that holds text.
func (v visitor) await(text string) (feed string) {
	v.t.Helper()
	eventually(v.t, func() error {
		if feed = v.call(http.MethodGet, "events?session=&cursor=0&revision=", "").body; !strings.Contains(feed, text) {
			return fmt.Errorf("the page's events lack %q: %s", text, feed)
		}
		return nil
	})
	return feed
}

func TestInterfacePage(t *testing.T) {
	hold(t, func(h host, f facts) {
		chat := h.start("clique chat r --name ann --web 8080")
		v := h.visit(chat)
		try := func(what, method, route, body string, headers ...string) {
			r := v.call(method, route, body, headers...)
			f.add("%s /%s answers %s with %d", method, route, what, r.status)
			if r.status == http.StatusOK && r.body != "" {
				f.add("%s /%s answers with %s", method, route, r.mediaType)
			}
			if r.mediaType == "application/json" {
				f.addJSON(h.t, "/"+route, r.body)
			}
		}
		try("anybody", http.MethodGet, "", "")
		try("anybody", http.MethodGet, "invite", "")
		try("another site", http.MethodGet, "invite", "", "Origin", "http://other.invalid")
		f.add("a wrong link gets %d", h.request(http.MethodGet, "http://127.0.0.1:8080/wrong/", "").status)
		try("a stranger", http.MethodGet, "events", "")
		try("a stranger", http.MethodPost, "input", `{"id":"0","room":"r","text":"early"}`)
		try("nonsense", http.MethodPost, "enter", "nonsense")
		try("a newcomer", http.MethodPost, "enter", `{"nick":"bob"}`)

		for i, text := range []string{"/nonsense", "/me waves", "/topic news", "hello"} {
			try("a visitor", http.MethodPost, "input", fmt.Sprintf(`{"id":"%d","room":"r","text":%q}`, i+1, text))
		}
		chat.await(`<bob#\w+> hello`)
		fmt.Fprintln(chat.stdin, "welcome, bob")
		f.addJSON(h.t, "/events", v.await("welcome, bob"))
		try("a visitor", http.MethodPost, "input", `{"id":"last","room":"r","text":"/quit"}`)
	})
}
