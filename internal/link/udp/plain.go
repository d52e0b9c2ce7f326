package udp

import (
	"errors"
	"net/netip"
	"os"
	"time"
)

// plainReader makes one system call for each datagram, and works everywhere.
type plainReader struct {
	socket  *socket
	data    []byte
	control [128]byte
	one     [1]arrival
}

func newPlainReader(s *socket) reader {
	// Windows fails a read into a buffer that is too short, so fit any datagram.
	return &plainReader{socket: s, data: make([]byte, 64<<10)}
}

func (r *plainReader) read() ([]arrival, error) {
	n, controlLen, _, from, err := r.socket.ReadMsgUDPAddrPort(r.data, r.control[:])
	if err != nil {
		return nil, err
	}
	a := arrival{data: r.data[:n], from: netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())}
	a.to, a.ifindex = parseDestination(r.control[:controlLen], r.socket.ipv6)
	r.one[0] = a
	return r.one[:], nil
}

func (r *plainReader) release() {}

// plainWriter makes one system call for each datagram, and works everywhere.
type plainWriter struct {
	socket   *socket
	selected *segment // where multicast now goes out
	stuck    time.Time
	failure
}

func newPlainWriter(s *socket) writer { return &plainWriter{socket: s} }

func (w *plainWriter) write(to destination, payloads [][]byte) {
	if s := to.segment; s != nil && s != w.selected {
		if err := w.socket.SetMulticastInterface(&s.ifi.Interface); err != nil {
			w.note(to, err)
			return
		}
		w.selected = s
	}
	for _, p := range payloads {
		now, wait := time.Now(), bufferWait
		if now.Sub(w.stuck) < stuckFor {
			wait = time.Millisecond
		}
		err := w.socket.sendWithin(wait, to, p)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			w.stuck = now
			return
		} else if err != nil {
			w.note(to, err)
		}
	}
}

func (w *plainWriter) flush() (destination, error) {
	_ = w.socket.SetWriteDeadline(time.Time{}) // hole punching uses the socket too
	return w.take()
}
