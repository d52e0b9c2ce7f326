package link

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
)

func TestABatchGivesWhatItsDatagramsGiveSingly(t *testing.T) {
	openAndSealed(t, func(t *testing.T, key []byte) {
		send := func(l *Link) []Datagram {
			for i := range 40 {
				l.Send(0, bytes.Repeat([]byte{byte(i)}, l.MaxPacket()), false)
			}
			return l.Drain()
		}
		a, b := send(newTestLink(1, key)), send(newTestLink(2, key))
		a[20].Data[100]++
		a[25].Path.Segment = 0
		batch := slices.Concat(a[:5], a[3:10], b[:8], a[12:30], a[10:12], a[30:], b[8:])

		var want, got [][]byte
		singly, together := newTestLink(3, key), newTestLink(3, key)
		for i, d := range batch {
			if packet, _, ok := singly.Receive(0, clone(d)); ok {
				want = append(want, packet)
			}
			batch[i] = clone(d)
		}
		runs := 0
		for ; len(batch) > 0; runs++ {
			packets, _, rest := together.ReceiveRun(0, batch)
			got, batch = append(got, packets...), rest
		}
		if !slices.EqualFunc(got, want, bytes.Equal) || len(want) < 79 || runs > 20 {
			t.Errorf("%d packets in %d runs, and %d singly", len(got), runs, len(want))
		}
		if got, want := together.Stats(), singly.Stats(); !reflect.DeepEqual(got, want) {
			t.Errorf("it counts %+v, want %+v", got, want)
		}
	})
}
