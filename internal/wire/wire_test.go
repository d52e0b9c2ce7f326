package wire

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

var update = flag.Bool("update", false, "rewrite testdata/golden.txt; released lines must never change")

const testMembers = 10

type putter interface{ Put(*Packer) }

type dataFrame struct{ Data }

func (f dataFrame) Put(p *Packer) { p.Put(Frame{KindData, f.Append(nil)}) }

// parse decodes any frame but a CHUNK.
func parse(f Frame) (putter, bool) {
	switch b := f.Body; f.Kind {
	case KindData:
		d, ok := ParseData(b, testMembers)
		return dataFrame{d}, ok
	case KindSession:
		return ParseSession(b, testMembers)
	case KindAck:
		return ParseAck(b)
	case KindProbe:
		return ParseProbe(b)
	case KindRepairRequest:
		return ParseRepairRequest(b)
	case KindParity:
		return ParseParity(b)
	case KindWhoisRequest:
		return ParseWhoisRequest(b)
	case KindWhoisReply:
		return ParseWhoisReply(b)
	case KindHello:
		return ParseHello(b)
	case KindBye:
		return ParseBye(b)
	case KindFA:
		return ParseFA(b)
	case KindPropose:
		return ParsePropose(b)
	case KindReport:
		return ParseReport(b)
	case KindAJ0:
		return ParseAJ0(b)
	case KindAJ1:
		return ParseAJ1(b)
	case KindAJ2:
		return ParseAJ2(b)
	case KindJoin:
		return ParseJoin(b)
	case KindInstall:
		return ParseInstall(b)
	default:
		return nil, false
	}
}

var testHeader = Header{View: 0x0102030405060708, Sender: 2, Round: 1, Serial: 1}

// pack returns the packets that carry some frames.
func pack(size int, frames ...putter) (packets [][]byte) {
	p := NewPacker(size, new(Tally), func(b []byte, _ bool) { packets = append(packets, slices.Clone(b)) })
	p.Enter(testHeader.View, testHeader.Sender)
	p.NextRound()
	for _, f := range frames {
		f.Put(p)
	}
	p.Flush()
	return packets
}

// unpack decodes packets as a member does.
func unpack(packets [][]byte) (frames []putter, ok bool) {
	var chunks Chunks
	for _, packet := range packets {
		_, rest, ok := ParseHeader(packet)
		for ok && len(rest) > 0 {
			var f Frame
			if f, rest, ok = NextFrame(rest); ok && f.Kind == KindChunk {
				if f, ok = chunks.Add(f.Body); f.Body == nil {
					continue
				}
			}
			if ok {
				var frame putter
				frame, ok = parse(f)
				frames = append(frames, frame)
			}
		}
		if !ok {
			return nil, false
		}
	}
	return frames, true
}

func samples() []putter {
	var missing Ranges
	missing.Append(5, 7)
	missing.Append(300, 301)
	ann, bo := Member{0xa1a2a3a4a5a6a7a8, "ann"}, Member{0xb1b2b3b4b5b6b7b8, "bø"}
	part := Part{View: 9, Epoch: 3, Ballot: 513, Keep: Set{0b101}, Full: Set{0b100}, Members: []Member{ann, bo}, Cut: []uint64{1, 0, 200}}
	records := append(Record{Size: 2}.Append(nil), "hi"...)
	records = append(Record{Size: 1, Total: true, Stream: 7, To: ann.Incarnation}.Append(records), '!')
	crowd := Part{View: 1, Keep: Everyone(10), Cut: make([]uint64, 10)}
	for i := range uint64(10) {
		crowd.Members = append(crowd.Members, Member{i + 1, strings.Repeat("x", 120)})
	}
	return []putter{
		dataFrame{Data{Origin: 2, Seq: 300, Total: true, Deps: Vector{}.Append(0, 9).Append(9, 129), Order: Vector{}.Append(1, 2), Payload: records}},
		Session{Ordinary: Position{301, 290}, RoundTrip: 1500 * time.Microsecond, Congested: true, Accepted: Vector{}.Append(1, 17)},
		Ack{Origin: 1, Accepted: 17, Credit: 1536, Flight: 64, Seen: 0x01020304, Held: 20 * time.Millisecond},
		Probe{Members: Set{0b1000000010}, Indirect: true},
		RepairRequest{Origin: 3, Helpers: 4, Seen: 99, Missing: missing},
		Parity{Block: 4, Index: 1, Shard: []byte{1, 2, 3}},
		WhoisRequest{ID: 0xc1c2c3c4, Claim: true},
		WhoisReply{ID: 0xc1c2c3c4, Member: bo},
		Hello{Incarnation: ann.Incarnation, Epoch: 4},
		ByeStalled,
		FA{Suspects: Set{0b1}, Quit: Set{0b110}, Left: Set{0b100}},
		Propose{Ballot: 513, Keep: Set{0b111}, Missing: Set{0b100}, Left: Set{0b1000}},
		Report{Ballot: 513, Member: 2, Full: true, Accepted: []uint64{1, 0, 200}, Version: Version1},
		AJ0{Nonce: 11, Leader: ann.Incarnation, Size: 256},
		AJ1{Call: 11, Nonce: 13, Leader: bo.Incarnation, Size: 1},
		AJ2{Answer: 13},
		Join{Answer: 13, Part: part, Version: Version1},
		NewInstall([]Part{part}, Version1),
		NewInstall([]Part{crowd}, Version1), // in chunks

		// With the trailing fields of version 2.
		Ack{Origin: 1, Accepted: 17, Credit: 1536, Flight: 64, Seen: 0x01020304, Held: 20 * time.Millisecond, Waited: 130 * time.Millisecond},
		Hello{Incarnation: ann.Incarnation, Epoch: 4, FailAfter: 12 * time.Second},
		Propose{Ballot: 513, Keep: Set{0b111}, Missing: Set{0b100}, Left: Set{0b1000}, Renounced: Set{0b101}},
		Report{Ballot: 513, Member: 2, Accepted: []uint64{1, 0, 200}, Version: Version2, Aborted: true},
		Join{Answer: 13, Part: part, Version: Version2},
		NewInstall([]Part{part}, Version2),
		dataFrame{Data{Origin: 7, Seq: 1, Fragment: true, Deps: Vector{}.Append(2, 9), Payload: []byte("middle")}},
		dataFrame{Data{Origin: 7, Seq: 2, Fragment: true, Abridged: true, Deps: Vector{}.Append(2, 9), Payload: Omission{0x0102030405060708, 1150}.Append(nil)}},
		Session{Ordinary: Position{3, 3}, Limited: true, Accepted: Vector{}.Append(6, 17), Bulk: Position{301, 290}},
		Parity{Bulk: true, Block: 4, Index: 1, Shard: []byte{1, 2, 3}},
	}
}

// TestGolden pins the wire format: each line is what one sample is sent as.
func TestGolden(t *testing.T) {
	var want bytes.Buffer
	kinds := map[Kind]bool{}
	for _, sample := range samples() {
		packets := pack(1200, sample)
		kind := Kind(packets[0][HeaderSize])
		kinds[kind] = true
		fmt.Fprintf(&want, "%v %x\n", kind, packets)
	}
	if len(kinds) != int(Kinds)-1 {
		t.Errorf("only %d kinds of frame have a sample", len(kinds))
	}
	if *update {
		if err := os.WriteFile("testdata/golden.txt", want.Bytes(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile("testdata/golden.txt")
	if err != nil || !bytes.Equal(golden, want.Bytes()) {
		t.Fatalf("the encoding has changed (%v):\n%s", err, &want)
	}
	for i, line := range strings.Split(strings.TrimSpace(string(golden)), "\n") {
		var packets [][]byte
		for _, field := range strings.Fields(line)[1:] {
			b, _ := hex.DecodeString(strings.Trim(field, "[]"))
			packets = append(packets, b)
		}
		if h, _, _ := ParseHeader(packets[0]); h != testHeader {
			t.Errorf("line %d has the header %+v", i+1, h)
		}
		if got, ok := unpack(packets); !ok || !reflect.DeepEqual(got, samples()[i:i+1]) {
			t.Errorf("line %d reads as %+v", i+1, got)
		}
	}
}

func TestTruncatedFramesAreRefusedAndLongerOnesRead(t *testing.T) {
	frame := func(sample putter) Frame {
		f, _, _ := NextFrame(pack(60_000, sample)[0][HeaderSize:])
		return f
	}
	fullest := map[Kind]putter{} // the last sample of a kind has all of its fields
	for _, sample := range samples() {
		fullest[frame(sample).Kind] = sample
	}
	for _, sample := range samples() {
		f := frame(sample)
		if f.Kind == KindData || f.Kind == KindParity { // these run to the end of the body
			continue
		}
		for n := range len(f.Body) {
			// What ends before a trailing field is a whole frame without it.
			if got, ok := parse(Frame{f.Kind, f.Body[:n]}); ok && !bytes.Equal(frame(got).Body, f.Body[:n]) {
				t.Errorf("%v is accepted with %d of %d bytes", f.Kind, n, len(f.Body))
			}
		}
		if !reflect.DeepEqual(sample, fullest[f.Kind]) {
			continue
		}
		got, ok := parse(Frame{f.Kind, append(f.Body, "a later release's field"...)})
		if !ok || f.Kind != KindInstall && !reflect.DeepEqual(got, sample) {
			t.Errorf("%v with more fields reads as %+v", f.Kind, got)
		}
	}
}

func TestValidName(t *testing.T) {
	for name, want := range map[string]bool{
		"ann@host": true, "会议 🛰\u200d": true, strings.Repeat("x", MaxName): true,
		"": false, "a\nb": false, "\x1b[2J": false, "a\u202eb": false, "a\u2028": false, "\xff": false, strings.Repeat("x", MaxName+1): false,
	} {
		if ValidName(name) != want {
			t.Errorf("ValidName(%q) = %v", name, !want)
		}
	}
}

// FuzzPacket demands that whatever is accepted can be sent on, and then reads the same.
func FuzzPacket(f *testing.F) {
	for _, packet := range pack(1200, samples()...) {
		f.Add(packet)
	}
	for _, sample := range samples() {
		f.Add(pack(1200, sample)[0])
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		ParseRecord(packet)
		ParseOmission(packet)
		frames, ok := unpack([][]byte{packet})
		if !ok || len(packet) > 1200 {
			return
		}
		once := pack(1200, frames...)
		again, ok := unpack(once)
		if !ok || !reflect.DeepEqual(pack(1200, again...), once) {
			t.Errorf("%+v becomes %+v", frames, again)
		}
	})
}
