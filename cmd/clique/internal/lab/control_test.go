package lab

import (
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
)

const goldenRequest = `{"uuid":"u","timestamp":"2024-05-01T12:00:00+02:00","src_uid":2,"type":"RUMOR","payload":"2;x"}`

func TestRequests(t *testing.T) {
	if m, err := readRequest(strings.NewReader("\ufeff" + goldenRequest)); err != nil || m != (envelope{ID: "u", From: 2, Type: "RUMOR", Payload: "2;x"}) {
		t.Errorf("got %+v, %v", m, err)
	}
	change := func(from, to string) string { return strings.Replace(goldenRequest, from, to, 1) }
	cases := map[string]string{
		"":                           "not JSON",
		"POST / HTTP/1.1":            "not JSON",
		"[]":                         "JSON object",
		"{}":                         "lacks uuid, timestamp, src_uid, type, payload",
		change(`"u"`, "null"):        "lacks uuid",
		change(`:2,`, `:"2",`):       "src_uid: cannot be a JSON string",
		change(`:2,`, `:-2,`):        "src_uid",
		change("2024-05-01T", "May"): "timestamp",
		change("x", strings.Repeat("x", maxPayload)): "payload: longer",
		change("x", strings.Repeat("x", maxRequest)): "message is longer",
	}
	for _, field := range []string{"uuid", "timestamp", "src_uid", "type", "payload"} {
		cases[change(field, "other")] = "lacks " + field
	}
	for text, want := range cases {
		if _, err := readRequest(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.100s: got %v, want %q", text, err, want)
		}
	}
}

// A pipeListener accepts in-memory connections.
type pipeListener struct {
	net.Listener
	conns chan net.Conn
}

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func TestSilentClientsOnlyDelayOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := pipeListener{conns: make(chan net.Conn)}
		defer close(l.conns)
		go serve(l, slog.New(slog.DiscardHandler), func(envelope) (*status, error) { return nil, nil })
		dial := func() net.Conn {
			client, server := net.Pipe()
			l.conns <- server
			return client
		}
		start := time.Now()
		var silent []net.Conn
		for range maxConnections {
			silent = append(silent, dial())
		}
		if got, _ := io.ReadAll(silent[0]); !strings.Contains(string(got), "within 5s") {
			t.Errorf("a silent client got %q", got)
		}
		client := dial()
		_, _ = io.WriteString(client, goldenRequest)
		if got, _ := io.ReadAll(client); string(got) != "{\"ok\":true}\n" || time.Since(start) != requestTime {
			t.Errorf("got %q after %v", got, time.Since(start))
		}
		time.Sleep(time.Second) // the others do not even read their refusals
	})
}

func TestGoldenEnvelope(t *testing.T) {
	const (
		first  = `{"lab":1,"view":"V2","type":"CONSENSUS","payload":"explore;2"}` // as the first release sends it
		second = `{"lab":1,"view":"V2","type":"CONSENSUS","payload":"explore;3","id":"u","from":2,"to":1}`
		want   = `{"lab":1,"view":"V2","type":"CONSENSUS","payload":"child;WAVE;1","id":"ID","from":1,"to":2}`
	)
	self, other, twin := clique.Member{ID: "A", Name: "x#1"}, clique.Member{ID: "B", Name: "y#z#2"}, clique.Member{ID: "C", Name: "#2"}
	r := newRunner(nil, &node{id: 1, neighbours: []int{2, 3}}, nil, func(int, int, []event) {})
	r.enter(&clique.View{ID: "V2", Members: []clique.Member{self, other, twin, {ID: "D", Name: "1"}}})

	r.receive(&clique.Message{From: twin, Direct: true, Data: []byte(first)})
	for from, to := range map[string]string{`"lab":1`: `"lab":2`, `"from":2`: `"from":3`, `"to":1`: `"to":3`} {
		r.receive(&clique.Message{From: other, Direct: true, Data: []byte(strings.Replace(second, from, to, 1))})
	}
	if len(r.outbox) != 0 {
		t.Fatalf("answered a second node 2, another version or the wrong nodes: %v", r.outbox)
	}
	for wave, in := range []string{first, second} {
		r.outbox = nil
		r.receive(&clique.Message{From: other, Direct: true, Data: []byte(in)})
		p := r.outbox[0]
		want := strings.NewReplacer("WAVE", strconv.Itoa(2+wave), "ID", p.ID).Replace(want)
		if got, _ := json.Marshal(p.envelope); string(got) != want || len(p.ID) != 36 || p.member != other.ID {
			t.Errorf("sent %s to %s", got, p.member)
		}
	}
}
