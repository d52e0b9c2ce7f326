package wire

import (
	"bytes"
	"testing"
)

// burst returns packets of one DATA frame each, after change has had its way with the third.
func burst(first uint64, change func(*Packer, *Data)) (packets [][]byte) {
	out := NewPacker(1200, new(Tally), func(packet []byte, _ bool) { packets = append(packets, bytes.Clone(packet)) })
	out.Enter(1, 0)
	for seq := first; seq < first+5; seq++ {
		d := Data{Seq: seq, Payload: []byte("payload")}
		if seq == first+2 {
			change(out, &d)
		}
		out.PutData(d.AppendHead(nil), d.Payload)
		out.Flush()
	}
	return packets
}

func TestSuccessorsDifferOnlyInTheirNumbersAndPayloads(t *testing.T) {
	for name, change := range map[string]func(*Packer, *Data){
		"a new round":       func(p *Packer, _ *Data) { p.NextRound() },
		"a gap in serials":  func(p *Packer, _ *Data) { p.header.Serial++ },
		"another view":      func(p *Packer, _ *Data) { p.header.View++ },
		"a repair":          func(_ *Packer, d *Data) { d.Seq = 0 },
		"another origin":    func(_ *Packer, d *Data) { d.Origin = 1 },
		"other flags":       func(_ *Packer, d *Data) { d.Total = true },
		"another size":      func(_ *Packer, d *Data) { d.Payload = d.Payload[1:] },
		"dependencies":      func(_ *Packer, d *Data) { d.Deps, d.Payload = Vector{}.Append(1, 1), d.Payload[2:] },
		"a frame before it": func(p *Packer, d *Data) { p.Put(Frame{Kind: KindHello}); d.Payload = d.Payload[2:] },
	} {
		if n, _ := Successors(burst(10, change)); n != 1 {
			t.Errorf("with %s in the third packet, the first has %d successors", name, n)
		}
	}
	packets := burst(10, func(_ *Packer, d *Data) { d.Payload = []byte("another") })
	n, body := Successors(packets)
	if d, ok := ParseData(packets[2][body:], 1); n != 4 || !ok || d.Seq != 12 || string(d.Payload) != "another" {
		t.Errorf("%d successors, and the second is %+v", n, d)
	}
}

func TestSuccessorsEndWhereTheNumberGrowsLonger(t *testing.T) {
	if n, _ := Successors(burst(126, func(_ *Packer, d *Data) { d.Payload = d.Payload[1:] })); n != 1 {
		t.Errorf("%d successors", n)
	}
}
