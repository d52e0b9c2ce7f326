package xmpp

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/apps/chat/internal/chattest"
	"github.com/clique-mesh/clique/apps/chat/internal/hub"
	"github.com/clique-mesh/clique/cliquetest"
	"github.com/clique-mesh/clique/internal/testbed/nstest"
	"github.com/clique-mesh/clique/internal/testbed/tier"
)

const (
	python   = "/usr/bin/python3" // the one for which Debian installs slixmpp
	secret   = "open <sesame>"
	patience = time.Minute

	// The usual ports are free, since the tests have a network namespace of their own.
	componentAddr = "127.0.0.1:5347"
	clientPort    = "5222"
)

// A prosody is Debian's XMPP server, with the configuration that we ship for it.
type prosody struct {
	t   *testing.T
	dir string
	cmd *exec.Cmd
}

func startProsody(t *testing.T) *prosody {
	tier.Long(t)
	nstest.Require(t, "prosody", "setpriv", python)
	if exec.Command(python, "-c", "import importlib.util as u; exit(not u.find_spec('slixmpp'))").Run() != nil {
		nstest.Skip(t, "python3-slixmpp is not installed")
	}
	p := &prosody{t: t, dir: t.TempDir()}
	shipped, err := os.ReadFile("../../../contrib/prosody.cfg.lua")
	chattest.Check(t, err)
	chattest.Check(t, os.MkdirAll(filepath.Join(p.dir, "localhost", "accounts"), 0o700))
	for name, content := range map[string]string{
		"localhost/accounts/ann.dat": `return {password = "password"}`,
		"localhost/accounts/cy.dat":  `return {password = "password"}`,
		"prosody.cfg.lua": fmt.Sprintf(`
			run_as_root = true
			data_path = %q
			certificates = "."
			log = { warn = "*console" }
			modules_enabled = { "saslauth", "roster", "disco" }
			modules_disabled = { "s2s" }
			authentication = "internal_plain"
			c2s_require_encryption = false
			allow_unencrypted_plain_auth = true
			VirtualHost "localhost"
			%s`, p.dir, strings.ReplaceAll(string(shipped), "SECRET", secret)),
	} {
		chattest.Check(t, os.WriteFile(filepath.Join(p.dir, name), []byte(content), 0o600))
	}
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	p.start()
	t.Cleanup(func() { p.stop(syscall.SIGKILL) })
	return p
}

func (p *prosody) start() {
	// A test that times out runs no cleanup, so the kernel has to end the server.
	p.cmd = exec.Command("setpriv", "--pdeathsig", "KILL", "prosody", "-F", "--config", filepath.Join(p.dir, "prosody.cfg.lua"))
	p.cmd.Stdout, p.cmd.Stderr = p.t.Output(), p.t.Output()
	chattest.Check(p.t, p.cmd.Start())
	for _, addr := range []string{componentAddr, "127.0.0.1:" + clientPort} {
		eventually(p.t, "Prosody to listen", func() bool {
			conn, err := net.Dial("tcp", addr)
			return err == nil && conn.Close() == nil
		})
	}
}

func (p *prosody) stop(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal) // it may have been stopped already
	_ = p.cmd.Wait()
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatal("waited in vain for", what)
		}
	}
}

// runGateway returns the gateway's log once it is connected.
func runGateway(t *testing.T, mesh *cliquetest.Network) *logBuffer {
	log, ended := new(logBuffer), make(chan error, 1)
	cfg := clique.Config{Network: mesh.Host("gateway"), Logger: log.logger(), FailAfter: patience}
	go func() {
		ended <- Run(t.Context(), Options{Server: componentAddr, Domain: domain, Secret: secret, Config: cfg})
	}()
	t.Cleanup(func() { chattest.Check(t, <-ended) })
	eventually(t, "the gateway to connect", func() bool { return strings.Contains(log.String(), "connected to") })
	return log
}

// A slixmpp is testdata/client.py, logged in.
type slixmpp struct {
	t        *testing.T
	commands *json.Encoder
	lines    *bufio.Scanner
}

func logIn(t *testing.T, user string) slixmpp {
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	cmd := exec.CommandContext(ctx, python, "-X", "utf8", "testdata/client.py", user+"@localhost/test", clientPort)
	cmd.Stderr = t.Output()
	stdin, err := cmd.StdinPipe()
	chattest.Check(t, err)
	stdout, err := cmd.StdoutPipe()
	chattest.Check(t, err)
	chattest.Check(t, cmd.Start())
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // it has been killed
	})
	c := slixmpp{t, json.NewEncoder(stdin), bufio.NewScanner(stdout)}
	c.want("online")
	return c
}

func (c slixmpp) do(command ...string) slixmpp {
	c.t.Helper()
	chattest.Check(c.t, c.commands.Encode(command))
	return c
}

// want reads exactly these lines next.
func (c slixmpp) want(lines ...string) {
	c.t.Helper()
	for _, line := range lines {
		if !c.lines.Scan() || c.lines.Text() != line {
			c.t.Fatalf("the client reports %q, want %q", c.lines.Text(), line)
		}
	}
}

// until reads up to a line, and returns those before it.
func (c slixmpp) until(line string) (before []string) {
	c.t.Helper()
	for c.lines.Scan() {
		if c.lines.Text() == line {
			return before
		}
		before = append(before, c.lines.Text())
	}
	c.t.Fatalf("the client reports %q, and not %q", before, line)
	return nil
}

// enter joins the lobby, and waits for bob: on a busy machine he may be found only after the welcome.
func (c slixmpp) enter(nick string, bob *chattest.Host) {
	c.t.Helper()
	c.do("join", lobby, nick).until("subject")
	bob.See(nick + "#")
	bob.Type("welcome, " + nick)
	eventually(c.t, "bob's line", func() bool { return c.lines.Scan() && strings.HasPrefix(c.lines.Text(), "bob: welcome, "+nick) })
	c.do("ping", domain).until("pong")
}

func TestProsody(t *testing.T) {
	startProsody(t)
	mesh := cliquetest.NewNetwork()
	bob := chattest.Start(t, mesh, "bob", hub.Config{})
	runGateway(t, mesh)
	ann, cy := logIn(t, "ann"), logIn(t, "cy")
	ann.enter("ann", bob)

	const markup = `<b>&amp;</b> "é" 🎉`
	ann.do("say", lobby, "groupchat", "mine1", markup).want("ann: " + markup + " mine1")
	bob.See(markup)
	bob.Type("/me likes "+markup, "/topic Lunch", "/nick rob")
	ann.want("bob: /me likes "+markup, "subject Lunch", "-bob 303", "+rob")
	ann.do("subject", lobby, "Dinner").want("subject Dinner")
	bob.See("Dinner")

	cy.do("ping", lobby+"/cy").want("error not-acceptable")
	cy.do("join", lobby, "cy")
	wantEqual(t, cy.until("joined with ann cy rob")[2:], "+cy 110 170",
		"bob: welcome, ann (delayed)", "ann: "+markup+" mine1 (delayed)", "bob: /me likes "+markup+" (delayed)", "subject Dinner")
	cy.do("ping", lobby+"/cy").want("pong")
	cy.do("nick", lobby, "ann").want("-cy 110 303")
	tagged := strings.TrimSuffix(strings.Fields(bob.See("is now ann#").Text)[3], ".")
	cy.want("+" + tagged + " 110 210")
	ann.want("+cy", "-cy 303", "+"+tagged)

	bob.Type("tea?")
	ann.want("rob: tea?")
	ann.do("reply", lobby, "gladly").want("ann: (to tea?) gladly")
	if e := bob.See("gladly"); e.Quote == nil || e.Quote.Text != "tea?" {
		t.Errorf("bob got %+v", e)
	}
	ann.do("say", lobby+"/rob", "chat", "mine3", "psst")
	_, err := bob.Say(t.Context(), chattest.Room, hub.Message{Text: "hush", To: bob.See("psst").Who.String()})
	chattest.Check(t, err)
	ann.want("rob whispers: hush")
	bob.Await(func(e hub.Entry) bool { return e.Delivery == hub.Arrived })

	// Prosody drops what comes from an address that it cannot prepare.
	bob.Type("/nick علي1", "salaam")
	odd := "___1#" + bob.Read(0).Rooms[0].Me.Tag
	ann.want("-rob 303", "+"+odd, odd+": salaam")

	ann.do("raw", `<message to='`+lobby+`' type='groupchat'><error xmlns='http://etherx.jabber.org/streams'/></message>`).want("error feature-not-implemented")
	ann.do("say", lobby, "groupchat", "mine2", strings.Repeat("'", 40_000)).want("error policy-violation")
	ann.do("join", "plans+private@"+domain, "ann").want("error not-authorized")
}

func TestProsodyKeepsEveryRoomsAddress(t *testing.T) {
	startProsody(t)
	mesh := cliquetest.NewNetwork()
	runGateway(t, mesh)
	ann := logIn(t, "ann")
	var listed []string
	for name, local := range addresses {
		ann.do("raw", fmt.Sprintf(`<presence to='%s@%s/ann'><x xmlns='%s'/></presence>`, local, domain, nsMUC))
		listed = append(listed, name+"="+local+"@"+domain)
	}
	for range addresses {
		ann.until("subject")
	}
	slices.Sort(listed)
	ann.do("rooms", domain).want("rooms " + strings.Join(listed, " "))
}

func TestProsodyRestarts(t *testing.T) {
	p := startProsody(t)
	mesh := cliquetest.NewNetwork()
	bob := chattest.Start(t, mesh, "bob", hub.Config{})
	log := runGateway(t, mesh)
	logIn(t, "ann").enter("ann", bob)
	for i, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		since := time.Now().UTC().Format("2006-01-02T15:04:05.000000-07:00")
		p.stop(signal)
		eventually(t, "ann to leave", func() bool { return len(others(bob.User)) == 0 })
		missed := fmt.Sprint("meanwhile ", i)
		bob.Type(missed)
		bob.See(missed)
		p.start()
		eventually(t, "the gateway to reconnect", func() bool { return strings.Count(log.String(), "server again") == i+1 })

		ann := logIn(t, "ann")
		ann.do("join", lobby, "ann", "", since).want("+bob", "+ann 110 170", "bob: "+missed+" (delayed)", "subject", "joined with ann bob")
		ann.do("say", lobby, "groupchat", "mine", fmt.Sprint("back ", i)).want(fmt.Sprint("ann: back ", i, " mine"))
		bob.See(fmt.Sprint("back ", i))
	}
	wantEqual(t, spoken(bob.User), "say ann: back 0", "say ann: back 1")
}

func TestProsodyRefuses(t *testing.T) {
	startProsody(t)
	mesh := cliquetest.NewNetwork()
	runGateway(t, mesh)
	for want, opt := range map[string]Options{
		"refuses the secret":      {Server: componentAddr, Domain: domain, Secret: "wrong"},
		"has no component named":  {Server: componentAddr, Domain: "other.localhost", Secret: secret},
		"already has a component": {Server: componentAddr, Domain: domain, Secret: secret},
		"cannot reach":            {Server: "127.0.0.1:5348", Domain: domain, Secret: secret},
		"for components":          {Server: "127.0.0.1:" + clientPort, Domain: domain, Secret: secret},
	} {
		opt.Config.Network = mesh.Host("other")
		if err := Run(t.Context(), opt); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
