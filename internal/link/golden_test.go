package link

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clique-mesh/clique/internal/link/frame"
)

var update = flag.Bool("update", false, "rewrite the golden datagrams")

const goldenFile = "testdata/datagrams.txt"

var frameNames = map[frame.Kind]string{
	frame.Probe: "probe", frame.Echo: "echo", frame.Hello: "hello", frame.NeighbourList: "neighbour-list", frame.Solicitation: "solicitation",
	frame.Report: "report", frame.Index: "index", frame.Ping: "ping", frame.Ack: "ack", frame.Ask: "ask",
	frame.Vouch: "vouch", frame.State: "state", frame.Introduction: "introduction", frame.Train: "train", frame.Timing: "timing",
}

// fixedSamples returns the datagrams that depend on no timer, so that the
// encoder must give the golden bytes for ever.
func fixedSamples() map[string][]byte {
	samples := map[string][]byte{
		"query":   SurveyQuery(),
		"listing": appendListing(nil, "lobby", 3),
		"refusal": appendNotice(nil, roomTag("lobby", true), noticeRefusal),
	}
	for room, key := range map[string][]byte{"open": nil, "sealed": testKey} {
		l := newTestLink(1, key)
		l.SetID(0x01020304)
		l.Send(0, []byte("packet"), false)
		l.Send(0, []byte("packet"), true)
		l.forward(0, &content{hasPacket: true, origin: stamp{5, 6}, wireID: 0x01020304, packet: []byte("packet")}, nil)
		l.Probe(time.Second)
		for i, d := range l.Drain() {
			samples[room+"-"+[]string{"hello-packet", "flood-packet", "relayed-packet", "probe"}[i]] = bytes.Clone(d.Data)
		}
	}
	return samples
}

// frameSamples returns, from a lively room, the first datagram to end in each kind of frame.
func frameSamples(t testing.TB) map[string][]byte {
	samples := map[string][]byte{}
	n := newNetwork(t, 1)
	n.hears, n.loss = chain, 0.2
	n.tap = func(_ int, d Datagram) {
		var c content
		c.parse(flags(d.Data[0]), stamp{}, d.Data[openHeaderSize:])
		for k, _, rest, ok := frame.Next(c.frames); ok; k, _, rest, ok = frame.Next(rest) {
			if name := "frame-" + frameNames[k]; samples[name] == nil && len(rest) == 0 {
				samples[name] = d.Data
			}
		}
	}
	n.add()
	for i := range 3 {
		n.setPeers(n.add(), i)
	}
	n.run(time.Minute)
	n.loss = 0
	n.hosts[0].Probe(n.now)
	n.run(5 * second)
	n.hears = nil
	n.run(10 * second)
	for range 100 { // busy enough to measure
		n.send(n.hosts[0], 1000, false)
		n.run(10 * ms)
	}
	tap := n.tap
	n = newNetwork(t, 1)
	n.tap = tap
	n.joinFromOutside(false)
	return samples
}

func readGolden(t testing.TB) map[string][]byte {
	text, err := os.ReadFile(goldenFile)
	if err != nil {
		t.Fatal(err)
	}
	golden := map[string][]byte{}
	for line := range strings.Lines(string(text)) {
		name, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
		if golden[name], err = hex.DecodeString(digits); err != nil {
			t.Fatal(err)
		}
	}
	return golden
}

func TestGoldenDatagrams(t *testing.T) {
	if *update {
		samples := frameSamples(t)
		maps.Copy(samples, fixedSamples())
		var text []byte
		for _, name := range slices.Sorted(maps.Keys(samples)) {
			text = fmt.Appendf(text, "%s %x\n", name, samples[name])
		}
		if err := os.WriteFile(goldenFile, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	golden := readGolden(t)
	for name, got := range fixedSamples() {
		if !bytes.Equal(got, golden[name]) {
			t.Errorf("%s is %x, want %x", name, got, golden[name])
		}
	}
	for _, name := range frameNames {
		if golden["frame-"+name] == nil {
			t.Errorf("no sample of %s", name)
		}
	}
	for name, data := range golden {
		l := newTestLink(2, nil)
		if strings.HasPrefix(name, "sealed") {
			l = newTestLink(2, testKey)
		}
		from := Path{Addr: address(1, ownPort)}
		packet, origin, _ := l.Receive(0, Datagram{Data: data, Path: from})
		if drops := l.Stats().Drops; len(drops) > 0 && name != "refusal" {
			t.Errorf("%s: %v", name, drops)
		}
		if strings.HasSuffix(name, "-packet") && (string(packet) != "packet" || origin != 0x01020304) {
			t.Errorf("%s holds %q from %x", name, packet, origin)
		}
	}
}

// FuzzReceive gives datagrams to the relay of a chain with peers, where every
// decoder is live. They claim to come from its neighbour, so all are believed.
func FuzzReceive(f *testing.F) {
	golden := readGolden(f)
	for _, a := range golden {
		f.Add(a, golden["frame-report"])
	}
	f.Fuzz(func(t *testing.T, first, next []byte) {
		n := newNetwork(t, 1)
		n.hears = chain
		n.addPeered(3)
		n.setPeers(n.hosts[0], 1)
		n.run(1500 * ms)
		from, to := n.hosts[0], n.hosts[1]
		for _, data := range [][]byte{first, next} {
			ParseListing(data)
			newTestLink(9, testKey).Receive(0, Datagram{Data: bytes.Clone(data), Path: Path{Segment: 1}})
			data = bytes.Clone(data)
			if len(data) >= openHeaderSize && flags(data[0]).kind() <= kindHop {
				from.self.take(flags(data[0]).kind()).append(data[:prefixSize])
			}
			to.Receive(n.now, Datagram{Data: data, Path: Path{Addr: address(0, ownPort)}})
			n.tap, n.hears = nil, func(int, int, Path) bool { return false }
			n.flush(to)
			n.run(2 * second)
		}
	})
}
