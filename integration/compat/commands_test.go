package compat

import (
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/clique-mesh/clique"
)

var (
	// In a command's help: a list of subcommands, one of those, a flag, and a default of one word.
	commandList = regexp.MustCompile(`(?m)^.*Commands:\n(?:  .*\n)+`)
	commandLine = regexp.MustCompile(`(?m)^  (\S+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?  +(.*)$`)
	flagDefault = regexp.MustCompile(`\(default ([^\s)]+)\)`)
)

func TestInterfaceFlags(t *testing.T) {
	hold(t, func(h host, f facts) {
		f.addFlags(h, "clique")
		f.addFlags(h, "clique-soak")
	})
}

// addFlags notes the flags of a command and of all beneath it.
func (f facts) addFlags(h host, command string) {
	help := h.run(command + " --help")
	for _, m := range flagLine.FindAllStringSubmatch(help, -1) {
		short, flag, value, usage := m[1], m[2], m[3], m[4]
		if value == "" || strings.Contains(value, "[=") {
			f.add("%s takes %s alone", command, flag)
		} else {
			f.add("%s takes %s with a value", command, flag)
		}
		if short != "" {
			f.add("%s takes %s for %s", command, short, flag)
		}
		if d := flagDefault.FindStringSubmatch(usage); d != nil {
			f.add("%s has %s %s by default", command, flag, d[1])
		}
	}
	for _, list := range commandList.FindAllString(help, -1) {
		for _, sub := range commandLine.FindAllStringSubmatch(list, -1) {
			f.addFlags(h, command+" "+sub[1])
		}
	}
}

// The status of a crash is not held: no release promised one.
func TestInterfaceExitStatuses(t *testing.T) {
	hold(t, func(h host, f facts) {
		for _, line := range []string{
			// Success.
			"clique", "clique --version", "clique completion bash", "clique rooms",
			"clique pipe r --name a --iface eth0 --ipv4 --port 5000 --peer 198.18.0.1:5000 --fail-after 10s --order total --verbose",
			"clique chat r --no-history --plain", "clique lab agree --nodes 4 --rounds 1",
			// Failure.
			"clique doctor --for 1s", "clique register get r --timeout 100ms", "clique register set r v --timeout 100ms",
			"clique lab send --connect 127.0.0.1:1 --payload STARTUP", "clique pipe r --metrics 198.18.9.9:9464",
			// Wrong usage.
			"clique nonsense", "clique --nonsense", "clique pipe", "clique pipe r --wait 0", "clique pipe r --order nonsense",
			"clique pipe r --ipv4 --ipv6", "clique pipe r --fail-after 1ms", "clique pipe r --password-file absent",
			"clique chat --web nonsense", "clique rooms --port nonsense", "clique doctor --for 0s", "clique jitterbug --lose 1",
			"clique register nonsense", "clique register serve r", "clique register set r", "clique lab rumor --nodes -1",
			"clique-soak --nodes 1",
			// The soak cannot run.
			"clique-soak --clique absent",
		} {
			f.add("%s exits with %d", line, h.start(line).status(""))
		}
		f.add("pipe exits with %d at too long a line", h.start("clique pipe r").status(strings.Repeat("x", clique.MaxMessageSize+1)))
		f.add("chat exits with %d after refused input", h.start("clique chat r").status("/nonsense\n"))
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
			p := h.start("clique pipe r --json --stay")
			p.await(`"view"`)
			must(h.t, p.cmd.Process.Signal(signal))
			f.add("pipe exits with %d when %v", p.status(""), signal)
		}
	})
}
