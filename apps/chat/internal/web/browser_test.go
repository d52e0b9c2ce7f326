package web

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `directory`")

type tab struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) tab {
	nstest.Require(t, "chromium")
	path, _ := exec.LookPath("chromium")
	opts := []chromedp.ExecAllocatorOption{chromedp.ExecPath(path), chromedp.WSURLReadTimeout(time.Minute)}
	for _, name := range []string{
		"headless", "disable-gpu", "disable-quic", "no-first-run",
		"disable-background-networking", "disable-component-update", "disable-sync",
	} {
		opts = append(opts, chromedp.Flag(name, true))
	}
	if os.Geteuid() == 0 {
		opts = append(opts, chromedp.NoSandbox)
	}
	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewExecAllocator(ctx, opts...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	chattest.Check(b.t, chromedp.Do(b.ctx, steps...))
}

// until waits for a JavaScript condition.
func (b tab) until(condition string) {
	b.t.Helper()
	if _, err := chromedp.Run(b.ctx, chromedp.Poll[bool](condition, chromedp.WithPollingInterval(20*time.Millisecond))); err != nil {
		b.t.Fatalf("%s: %v; the page says %q", condition, err, b.texts("body"))
	}
}

func (b tab) see(selector, text string) {
	b.t.Helper()
	quoted, _ := json.Marshal(text)
	b.until(fmt.Sprintf("[...document.querySelectorAll(%q)].some(n => n.checkVisibility() && n.textContent.includes(%s))", selector, quoted))
}

func (b tab) texts(selector string) []string {
	b.t.Helper()
	texts, err := chromedp.Run(b.ctx, chromedp.Evaluate[[]string](fmt.Sprintf("[...document.querySelectorAll(%q)].map(n => n.innerText)", selector)))
	chattest.Check(b.t, err)
	return texts
}

func (b tab) enter(selector, keys string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(selector), keys+"\r"))
}

// look checks that nothing sticks out of the screen.
func (b tab) look(name string) {
	b.t.Helper()
	b.until(`[document.documentElement, ...document.querySelectorAll(".log")].every(n => n.scrollWidth <= n.clientWidth) &&
		document.documentElement.scrollHeight <= innerHeight`)
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		chattest.Check(b.t, err)
		chattest.Check(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o644))
	}
}

// flaky stands between the browser and the page. While asleep is set it passes
// requests on and loses their answers, which is the worst that a phone can do.
func flaky(t *testing.T, link string, asleep *atomic.Bool) string {
	target, _ := url.Parse(link)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: target.Host})
	proxy.ModifyResponse = func(*http.Response) error {
		if asleep.Load() {
			return os.ErrDeadlineExceeded
		}
		return nil
	}
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return server.URL + target.Path
}

func TestPageInChromium(t *testing.T) {
	tier.Long(t)
	s, ann, bob := serve(t)
	var asleep atomic.Bool
	link := flaky(t, s.link, &asleep)
	b := openBrowser(t)
	bob.Type("/topic Water at noon", "Is the bridge open?")
	ann.See("bridge")

	b.do(chromedp.EmulateViewport(390, 760, chromedp.EmulateMobile, chromedp.EmulateTouch), chromedp.Navigate(link))
	b.enter("#nick", " ")
	b.see("#refusal", "cannot be blank")
	b.look("phone-welcome")
	b.do(chromedp.Evaluate[chromedp.Void](`document.querySelector("#nick").value = ""`))
	b.enter("#nick", "cy")
	b.see("#topic", "Water at noon")
	b.enter("#line", "bo\tit is")
	b.see(".mine", "✓ delivered")
	if e := bob.See("bob: it is"); e.Who.Nick != "cy" {
		t.Errorf("bob sees %+v", e)
	}

	const markup = "cy <img src=x onerror=alert(1)><b>WWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWW</b>"
	bob.Type(markup)
	b.see(".mention .text", markup)

	asleep.Store(true)
	bob.Type("one")
	b.see("#status", "Out of reach")
	b.enter("#line", "two")
	bob.See("two")
	bob.Type("three")
	b.look("phone-asleep")
	asleep.Store(false)
	b.see(".text", "three")
	b.enter("#line", "four")
	b.see(".text", "four")
	want := []string{"set the topic: Water at noon", "Is the bridge open?", "bob: it is", markup, "one", "two", "three", "four"}
	for _, when := range []string{"after sleeping", "after reloading"} {
		if got := b.texts(".text"); !slices.Equal(got, want) {
			t.Errorf("%s the page shows %q", when, got)
		}
		b.do(chromedp.Reload())
		b.see(".text", "four")
	}
	b.do(chromedp.Click(chromedp.CSS("#count")))
	b.see("#people", "bob#")
	b.look("phone-people")
	b.do(chromedp.Click(chromedp.CSS("#invite")))
	b.see("#invitation code", s.link)
	b.look("phone-invite")
	b.do(chromedp.Click(chromedp.CSS("#invitation button")), chromedp.EmulateViewport(1280, 760))

	b.enter("#line", "/join garden")
	b.see("#status", "does not open that room")
	b.do(chromedp.Evaluate[chromedp.Void](`document.querySelector("#line").value = ""`))
	b.enter("#line", "/help")
	b.see(".notice", "/quit")
	b.look("desktop")
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}},
	})
	chattest.Check(t, err)
	b.enter("#line", "/dance")
	b.see("#status", "no command /dance")
	b.look("desktop-dark")

	b.enter("#line", "\b\b\b\b\bquit")
	b.see("#welcome", "Your nickname")
	bob.See(" left.")
}
