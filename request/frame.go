package request

import "encoding/binary"

const (
	stream       = 0x5251 // "RQ"
	frameVersion = 1
	headerSize   = 10
)

type kind byte

const (
	kindServing    kind = 1 + iota // a greeting: the sender has a handler
	kindNotServing                 // a greeting: it has none
	kindMark                       // to the sender itself: a point in its stream of events
	kindRequest
	kindCancel  // the caller has given up
	kindForget  // the caller has replies enough, and the handler may finish
	kindReply   // the handler's result
	kindFailure // the text of the handler's error
	kindBusy    // the handler was not called
)

// A frame is one message on the package's stream. Unknown kinds are ignored.
//
//	version  kind  number (8 bytes)  data
type frame struct {
	kind   kind
	number uint64 // of the call among its caller's; in a mark, of a view
	data   []byte
}

func (f frame) encode() []byte {
	b := append(make([]byte, 0, headerSize+len(f.data)), frameVersion, byte(f.kind))
	return append(binary.BigEndian.AppendUint64(b, f.number), f.data...)
}

// parseFrame returns a frame that points into b.
func parseFrame(b []byte) (f frame, ok bool) {
	if len(b) < headerSize || b[0] != frameVersion {
		return frame{}, false
	}
	return frame{kind(b[1]), binary.BigEndian.Uint64(b[2:]), b[headerSize:]}, true
}
