package compat

import (
	"errors"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

func TestInterfacePipeAndRooms(t *testing.T) {
	hold(t, func(h host, f facts) {
		// With this failure time, only a goodbye removes the sender.
		listener := h.start("clique pipe r --json --stay --fail-after 10m")
		plain := h.start("clique pipe r --wait 2 --fail-after 10m").finish("text\n\n\xff\r\n")
		f.add("pipe prints %q", plain)
		listener.await(`"left":\[\{`)
		var rooms string
		eventually(h.t, func() error {
			if rooms = h.run("clique rooms --json"); rooms == "" {
				return errors.New("no room is listed")
			}
			return nil
		})
		f.addJSON(h.t, "rooms", rooms)
		f.addJSON(h.t, "pipe", listener.stop())
	})
}

func TestInterfaceJitterbug(t *testing.T) {
	hold(t, func(h host, f facts) {
		p := h.start("clique jitterbug --json")
		p.await(`"turn"`)
		f.addJSON(h.t, "jitterbug", p.stop())
	})
}

func TestInterfaceRegister(t *testing.T) {
	hold(t, func(h host, f facts) {
		h.start("clique register serve r --name v --voters v --state v")
		watch := h.start("clique register watch r --json")
		for value, field := range map[string]string{"11": `"text"`, "\xff": `"base64"`} {
			f.add("register set prints %q", h.run("clique register set r --timeout 1m", value))
			f.add("register get prints %q", h.run("clique register get r --timeout 1m"))
			watch.await(field)
		}
		f.addJSON(h.t, "register watch", watch.stop())
	})
}

func TestInterfaceLab(t *testing.T) {
	hold(t, func(h host, f facts) {
		for _, experiment := range []string{"rumor", "elect", "agree"} {
			f.addJSON(h.t, "lab "+experiment, h.run("clique lab "+experiment+" --nodes 3 --edges 3 --json"))
		}
		header, _, _ := strings.Cut(h.run("clique lab sweep --nodes 4 --edges 4 --threshold 2 --runs 1"), "\n")
		for i, column := range strings.Split(header, ",") {
			f.add("column %d of lab sweep is %s", i, column)
		}

		const node = "clique lab node --nodes 2 --edges 1 --fail-after 10m --json --id"
		one, two := h.start(node, "1"), h.start(node, "2")
		one.await(`"nodes":\[1,2\]`)
		two.await(`"nodes":\[1,2\]`)
		f.addJSON(h.t, "control port", h.exchange("127.0.0.1:4001", `{"type":"CONTROL"}`))
		f.addJSON(h.t, "control port", h.exchange("127.0.0.1:4001",
			`{"uuid":"u","timestamp":"2025-01-31T12:00:00Z","src_uid":0,"type":"CONTROL","payload":"STARTUP"}`))
		two.await(`"active"`)
		h.run("clique lab send --connect 127.0.0.1:4001 --payload", "DISTRIBUTE RUMOR 1;news")
		two.await(`"trusted"`)
		h.run("clique lab send --connect 127.0.0.1:4002 --type CONSENSUS --payload coordinator")
		two.await(`"result"`)
		h.run("clique lab send --connect 127.0.0.1:4002 --payload SHUTDOWN")
		f.addJSON(h.t, "lab node", two.finish(""))
	})
}

// exchange sends one message to a TCP port, and returns the answer.
func (h host) exchange(addr, message string) string {
	conn, err := h.dial(h.t.Context(), "tcp", addr)
	must(h.t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, message)
	must(h.t, err)
	answer, err := io.ReadAll(conn)
	must(h.t, err)
	return string(answer)
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE ((?:clique|process)_\w+) (\w+)$`)
	metricSeries = regexp.MustCompile(`(?m)^(clique_\w+)\{(.*)\} `)
)

func TestInterfaceMetrics(t *testing.T) {
	hold(t, func(h host, f facts) {
		h.start("clique pipe r --name a --json --stay --metrics 127.0.0.1:9464").await(`"view"`)
		page := h.request(http.MethodGet, "http://127.0.0.1:9464/metrics", "").body
		for _, m := range metricType.FindAllStringSubmatch(page, -1) {
			f.add("%s is a %s", m[1], m[2])
		}
		for _, m := range metricSeries.FindAllStringSubmatch(page, -1) {
			for label := range strings.SplitSeq(m[2], ",") {
				f.add("%s has a series with %s", m[1], label)
			}
		}
	})
}
