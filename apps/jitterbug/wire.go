package jitterbug

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
)

// version is the low nibble of a message's first byte. Its kind is the high one.
const version = 1

type kind byte

const (
	tr1 kind = iota // is there a token?
	tr2             // there is, or I have a better claim
	tp1             // will you take the token?
	tp2             // yes, and send the node list
	tp3             // yes, and I have the node list
	tp4             // the node list
	tp5             // the data, and with it the token
)

var errMalformed = errors.New("malformed message")

// A message has the fields of its kind.
type message struct {
	kind  kind
	token int32  // TR1, TR2, TP1: positive from a holder, else negative
	host  int32  // TR1
	port  uint16 // TR1
	hash  int32  // TP1
	nodes []node // TP4
	data  []byte // TP5
}

func appendInt(b []byte, v int32) []byte { return binary.BigEndian.AppendUint32(b, uint32(v)) }

func (m message) encode() []byte {
	b := []byte{byte(m.kind)<<4 | version}
	switch m.kind {
	case tr1:
		b = binary.BigEndian.AppendUint16(appendInt(appendInt(b, m.token), m.host), m.port)
	case tr2:
		b = appendInt(b, m.token)
	case tp1:
		b = appendInt(appendInt(b, m.token), m.hash)
	case tp4:
		b = appendNodes(appendInt(b, int32(len(m.nodes))), m.nodes)
	case tp5:
		b = append(b, m.data...)
	case tp2, tp3:
	}
	return b
}

func appendNodes(b []byte, nodes []node) []byte {
	for _, n := range nodes {
		host := n.host
		if n.addr.Addr().Is6() {
			host = -host
		}
		b = append(appendInt(b, host), n.addr.Addr().AsSlice()...)
		b = binary.BigEndian.AppendUint16(b, n.addr.Port())
	}
	return b
}

// hashNodes is the base-577 polynomial of the entries' signed bytes, without their count.
func hashNodes(nodes []node) (hash int32) {
	for _, b := range appendNodes(nil, nodes) {
		hash = hash*577 + int32(int8(b))
	}
	return hash
}

// decode takes a datagram or a room's message, which holds exactly one message.
func decode(b []byte) (message, error) {
	r := bytes.NewReader(b)
	m, err := readMessage(r)
	if err == nil && r.Len() > 0 {
		err = errMalformed
	}
	return m, err
}

// readMessage takes the next message of a stream. TP5 runs to the stream's end.
func readMessage(r io.Reader) (message, error) {
	f := fields{r: r}
	first := f.bytes(1)[0]
	if f.err == nil && first&0xf != version {
		return message{}, fmt.Errorf("protocol version %d, not %d", first&0xf, version)
	}
	m := message{kind: kind(first >> 4)}
	switch m.kind {
	case tr1:
		m.token, m.host, m.port = f.id(), f.id(), f.port()
		f.require(m.token < 0 && m.host > 0)
	case tr2:
		m.token = f.id()
	case tp1:
		m.token, m.hash = f.id(), f.int()
		f.require(m.token > 0)
	case tp2, tp3:
	case tp4:
		m.nodes = f.nodes()
	case tp5:
		m.data, f.err = io.ReadAll(io.LimitReader(r, MaxData+1))
		if len(m.data) > MaxData {
			f.err = ErrTooLarge
		}
	default:
		f.require(false)
	}
	return m, f.err
}

// fields reads big-endian fields, and keeps the first error.
type fields struct {
	r   io.Reader
	err error
	buf [16]byte
}

func (f *fields) require(ok bool) {
	if !ok && f.err == nil {
		f.err = errMalformed
	}
}

func (f *fields) bytes(n int) []byte {
	if f.err == nil {
		_, f.err = io.ReadFull(f.r, f.buf[:n])
	}
	return f.buf[:n]
}

func (f *fields) int() int32   { return int32(binary.BigEndian.Uint32(f.bytes(4))) }
func (f *fields) port() uint16 { return binary.BigEndian.Uint16(f.bytes(2)) }

// id reads a number whose sign is a flag, so it must have an opposite.
func (f *fields) id() int32 {
	v := f.int()
	f.require(v != 0 && v != math.MinInt32)
	return v
}

func (f *fields) nodes() (nodes []node) {
	count := f.int()
	f.require(count >= 0 && count <= maxNodes)
	for ; count > 0 && f.err == nil; count-- {
		host, size := f.id(), 4
		if host < 0 {
			host, size = -host, 16
		}
		ip, _ := netip.AddrFromSlice(f.bytes(size))
		nodes = append(nodes, node{host, netip.AddrPortFrom(ip, f.port())})
	}
	return nodes
}
