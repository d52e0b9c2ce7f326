package web

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"image"
	"image/jpeg"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/apps/chat/internal/store"
	"github.com/clique-mesh/clique/cliquetest"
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
	ctx, stop := context.WithTimeout(t.Context(), 5*time.Minute)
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

func (b tab) run(script string) {
	b.t.Helper()
	b.do(chromedp.Evaluate[chromedp.Void](script))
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

// air stands between the browser and the page, and records what a listener would hear. While
// asleep is set it passes requests on and loses their answers, which is the worst that a phone can do.
type air struct {
	link   string
	asleep atomic.Bool

	mu    sync.Mutex
	heard []byte
}

func overTheAir(t *testing.T, link string) *air {
	a := new(air)
	target, _ := url.Parse(link)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: target.Host})
	proxy.ModifyResponse = func(r *http.Response) error {
		if a.hear(httputil.DumpResponse(r, true)); a.asleep.Load() {
			return os.ErrDeadlineExceeded
		}
		return nil
	}
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.hear(httputil.DumpRequest(r, true))
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	a.link = server.URL + target.Path
	return a
}

func (a *air) hear(b []byte, _ error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.heard = append(a.heard, b...)
}

func (a *air) holds(s string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return bytes.Contains(a.heard, []byte(s))
}

const place = "N48.8584,E2.2945"

// cameraPhoto is 3000 by 2000, with Exif data that turns it upright and says where it was taken.
func cameraPhoto(t *testing.T) (path string) {
	var b bytes.Buffer
	picture := image.NewGray(image.Rect(0, 0, 3000, 2000))
	for i := range picture.Pix {
		picture.Pix[i] = byte(i % 3000 / 12)
	}
	chattest.Check(t, jpeg.Encode(&b, picture, nil))
	exif := "Exif\x00\x00MM\x00*\x00\x00\x00\x08\x00\x01\x01\x12\x00\x03\x00\x00\x00\x01\x00\x06\x00\x00\x00\x00\x00\x00" + place
	path = filepath.Join(t.TempDir(), "IMG_1.JPG")
	chattest.Check(t, os.WriteFile(path, slices.Insert(b.Bytes(), 2, append([]byte{0xff, 0xe1, 0, byte(len(exif) + 2)}, exif...)...), 0o600))
	return path
}

func TestPageInChromium(t *testing.T) {
	tier.Long(t)
	b := openBrowser(t)
	files, err := store.Open(t.TempDir())
	chattest.Check(t, err)
	net := cliquetest.NewNetwork()
	ann, bob := chattest.Start(t, net, "ann", hub.Config{Store: files}), chattest.Start(t, net, "bob", hub.Config{})
	s := start(t, ann, ":0", chattest.Room, "garden")
	air := overTheAir(t, s.link)
	bob.Type("/topic Water at noon", "Is the bridge open?")
	ann.See("bridge")

	b.do(chromedp.EmulateViewport(390, 760, chromedp.EmulateMobile, chromedp.EmulateTouch), chromedp.Navigate(air.link))
	b.enter("#nick", " ")
	b.see("#refusal", "cannot be blank")
	b.look("phone-welcome")
	b.enter("#nick", "cy")
	b.see("#topic", "Water at noon")
	b.enter("#line", "bo\tit is")
	b.see(".mine", "✓ delivered")
	if e := bob.See("bob: it is"); e.Who.Nick != "cy" {
		t.Errorf("bob sees %+v", e)
	}

	const markup = "cy <img src=x onerror=alert(1)><b>WWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWW</b> javascript:x (http://10.0.0.1/a_(b))."
	bob.Type(markup)
	b.see(".mention .text", markup)
	if links := b.texts(".text a"); !slices.Equal(links, []string{"http://10.0.0.1/a_(b)"}) {
		t.Errorf("the links are %q", links)
	}

	air.asleep.Store(true)
	bob.Type("one")
	b.see("#status", "Out of reach")
	b.enter("#line", "two")
	bob.See("two")
	bob.Type("three")
	ann.See("three")

	// The host stops without having been heard to take "two". The phone types on.
	s.Close()
	ann.Hub.Close()
	b.enter("#line", "four")
	b.enter("#line", "five")
	b.see("#waiting", "five")
	b.look("phone-asleep")
	ann = chattest.Start(t, net, "ann", hub.Config{Store: files})
	s = start(t, ann, s.listener.Addr().String(), chattest.Room, "garden")
	air.asleep.Store(false)
	b.see(".text", "five")
	bob.See("five")
	want := []string{"set the topic: Water at noon", "Is the bridge open?", "bob: it is", markup, "one", "two", "three", "four", "five"}
	for _, when := range []string{"after the restart", "after reloading"} {
		if got := b.texts(".text"); !slices.Equal(got, want) {
			t.Errorf("%s the page shows %q", when, got)
		}
		b.do(chromedp.Reload())
		b.see(".text", "five")
	}

	b.run(`document.querySelectorAll(".line .reply")[1].click()`)
	b.enter("#line", "on foot only")
	if e := bob.See("on foot only"); e.Quote == nil || e.Quote.Text != "Is the bridge open?" {
		t.Errorf("bob sees %+v", e)
	}
	b.see("#count", "3 here")
	b.do(chromedp.Click(chromedp.CSS("#count")))
	b.see("#people", "bob#")
	b.look("phone-people")
	b.run(`[...document.querySelectorAll("#people li button")].find(n => n.textContent.startsWith("bob")).click()`)
	b.enter("#line", "the code is 4711")
	if e := bob.See("4711"); e.Kind != hub.Private {
		t.Errorf("bob sees %+v", e)
	}
	b.see(".private", "✓ arrived")
	bob.Type("/msg cy thanks")
	b.see(".private", "private, to you")
	b.look("phone-private")
	b.do(chromedp.Click(chromedp.CSS("#target button")))

	b.do(chromedp.Click(chromedp.CSS("#attach")))
	b.look("phone-attach")
	b.do(chromedp.Click(chromedp.CSS("#sources > :last-child")), chromedp.SetUploadFiles(chromedp.CSS("#gallery"), []string{cameraPhoto(t)}))
	bob.See("shares IMG_1.jpg")
	saved := filepath.Join(t.TempDir(), "saved.jpg")
	bob.Type("/save IMG_1.jpg " + saved)
	bob.See("Saved")
	photo, _ := os.ReadFile(saved)
	if size, err := jpeg.DecodeConfig(bytes.NewReader(photo)); err != nil || size.Width != 1067 || size.Height != 1600 || bytes.Contains(photo, []byte(place)) {
		t.Errorf("the photo is %+v, or still says where it was taken: %v", size, err)
	}
	chattest.Check(t, bob.Share(t.Context(), chattest.Room, "", "notes.html", 8, strings.NewReader("<script>")))
	b.see(".file", "8 B · Download")
	b.until(`document.querySelector(".photo img")?.naturalHeight === 1600`)
	b.look("phone-photo")

	stored, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](`localStorage.getItem("clique-secret")`))
	chattest.Check(t, err)
	for words, want := range map[string]bool{stored: false, "the code is": false, place: false, s.token: true} {
		if air.holds(words) != want {
			t.Errorf("that a listener hears %q is not %v", words, want)
		}
	}
	b.do(chromedp.Click(chromedp.CSS("#invite")))
	b.see("#invitation code", s.link)
	b.look("phone-invite")
	b.do(chromedp.Click(chromedp.CSS("#invitation button")), chromedp.EmulateViewport(1280, 760))

	b.run(`document.hasFocus = () => false; navigator.vibrate = () => window.buzzed = true`)
	bob.Type("cy, are you there?")
	b.until(`document.title.startsWith("(@1)") && window.buzzed === true`)
	b.run(`delete document.hasFocus; dispatchEvent(new Event("focus"))`)
	b.enter("#line", "/join garden")
	b.see("#rooms [aria-current=true]", "garden")
	bob.Type("over here")
	b.see("#rooms .unread", "1")
	b.do(chromedp.Click(chromedp.CSS("#rooms button")))
	b.enter("#line", "/help")
	b.see(".notice", "/quit")
	b.look("desktop")
	_, err = chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}},
	})
	chattest.Check(t, err)
	b.enter("#line", "/dance")
	b.see("#status", "no command /dance")
	b.look("desktop-dark")

	b.enter("#line", "\b\b\b\b\bquit")
	b.see("#welcome", "Your nickname")
	left := func(e hub.Entry) bool { return strings.HasPrefix(e.Text, "cy#") && strings.HasSuffix(e.Text, " left.") }
	ann.Await(left)
}
