package link

import (
	"encoding/binary"
	"slices"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/clique-mesh/clique/internal/link/frame"
	"github.com/clique-mesh/clique/internal/link/pace"
)

// Notices pass between parties that share no key, so they are never sealed and
// never believed beyond a log line or a listing. The byte after the prefix
// says which one it is.
const (
	noticeQuery   = 1 // which rooms are here?
	noticeListing = 2 // this one, with so many members
	noticeRefusal = 3 // your datagram was not under this room's password
)

const (
	// SurveyWait is the longest that a member waits before it answers a survey.
	SurveyWait = 250 * time.Millisecond

	directoryTag  = tag(0)
	maxListedName = 1024
)

// A Listing is an open room's answer to a survey. Anybody can forge one.
type Listing struct {
	Room    string // printable UTF-8
	Members int
}

// SurveyQuery returns the datagram that asks open rooms to list themselves.
// Send it on every segment with Path.Directory set, and again if it may have
// been lost. The answers come by multicast to the same address.
func SurveyQuery() []byte { return appendNotice(nil, directoryTag, noticeQuery) }

// ParseListing reads an answer to a survey. Any other datagram gives false.
// A room may answer more than once.
func ParseListing(datagram []byte) (Listing, bool) {
	name, members, ok := parseListing(datagram)
	if !ok {
		return Listing{}, false
	}
	for _, r := range string(name) {
		if unicode.IsControl(r) {
			return Listing{}, false
		}
	}
	return Listing{Room: string(name), Members: members}, true
}

func appendNotice(b []byte, t tag, which byte) []byte {
	return append(appendPrefix(b, makeFlags(kindNotice, markNone), t), which)
}

func appendListing(b []byte, room string, members int) []byte {
	b = binary.BigEndian.AppendUint16(appendNotice(b, directoryTag, noticeListing), uint16(members))
	return append(binary.AppendUvarint(b, uint64(len(room))), room...)
}

func parseListing(b []byte) (name []byte, members int, ok bool) {
	if len(b) < prefixSize+3 || b[prefixSize] != noticeListing {
		return nil, 0, false
	}
	if f, t := parsePrefix(b); f != makeFlags(kindNotice, markNone) || t != directoryTag {
		return nil, 0, false
	}
	members = int(binary.BigEndian.Uint16(b[prefixSize+1:]))
	name, _, ok = frame.Cut(b[prefixSize+3:])
	return name, members, ok && members > 0 && len(name) > 0 && utf8.Valid(name)
}

// survey is the answering side.
type survey struct {
	members  int
	due      time.Duration
	segments []uint16 // where somebody has asked, and nobody has answered for this room
	limit    pace.Limit
}

// SetListing sets the size to report to a survey of rooms. With 0 the link does not answer.
func (l *Link) SetListing(members int) { l.survey.members = min(max(members, 0), 0xffff) }

func (l *Link) receiveNotice(now time.Duration, t tag, d Datagram) {
	if len(d.Data) == prefixSize {
		l.drops[dropMalformed]++
		return
	}
	switch d.Data[prefixSize] {
	case noticeQuery:
		l.surveyed(now, d.Path.Segment)
	case noticeListing:
		if name, members, ok := parseListing(d.Data); !ok {
			l.drops[dropMalformed]++
		} else if string(name) == l.cfg.Room && members >= l.survey.members {
			l.survey.forget(d.Path.Segment)
		}
	case noticeRefusal:
		if t|tagSealed == l.tag|tagSealed {
			// A multicast one may be meant for somebody else, but is no less true.
			if l.warnPassword(d.Path); d.Path.Segment == 0 {
				l.drops[dropPassword]++
			}
		} else {
			l.drops[dropForeign]++
		}
	default:
		l.drops[dropUnknownKind]++
	}
}

func (s *survey) forget(segment uint16) {
	s.segments = slices.DeleteFunc(s.segments, func(id uint16) bool { return id == segment })
}

// surveyed plans an answer. It goes by multicast after a random wait, so that
// one member speaks for the room and no address can be made its target.
func (l *Link) surveyed(now time.Duration, segment uint16) {
	s := &l.survey
	if i, _ := l.ifaces.find(segment); i < 0 || l.box != nil || s.members == 0 || len(l.cfg.Room) > maxListedName {
		return
	}
	if s.due == pace.Never {
		if !s.limit.Allow(now) {
			l.drops[dropRateLimit]++
			return
		}
		s.due = now + pace.Within(l.cfg.Rand, SurveyWait)
	}
	s.forget(segment)
	s.segments = append(s.segments, segment)
}

func (l *Link) answerSurvey() {
	s := &l.survey
	if s.members > 0 {
		for _, segment := range s.segments {
			l.sendNotice(appendListing(l.out.reserve(markNone), l.cfg.Room, s.members), Path{Segment: segment, Directory: true})
		}
	}
	s.due, s.segments = pace.Never, s.segments[:0]
}

// refusals keeps the answers to other passwords few. Its size is fixed.
type refusals struct {
	limit pace.Limit
	told  [16]uint32 // multicast senders
	next  int
}

// refuse handles a datagram for this room under another password, and tells its
// sender. One that multicasts is told once, by a few: it will hear us anyway,
// but may not stay that long. One that unicasts would never find out.
func (l *Link) refuse(now time.Duration, node uint32, from Path) {
	l.drops[dropPassword]++
	l.warnPassword(from)
	r, to := &l.refusals, Path{Addr: from.Addr}
	if from.Segment != 0 {
		if slices.Contains(r.told[:], node) {
			return
		}
		r.told[r.next], r.next = node, (r.next+1)%len(r.told)
		if to = (Path{Segment: from.Segment}); !l.mesh.AmongFew() {
			return
		}
	}
	if to != (Path{}) && !l.cfg.Observer && r.limit.Allow(now) {
		l.sendNotice(appendNotice(l.out.reserve(markNone), l.tag, noticeRefusal), to)
	}
}

func (l *Link) warnPassword(from Path) {
	if l.warnedPassword {
		return
	}
	l.warnedPassword = true
	if l.box == nil {
		l.cfg.Logger.Warn("others in this room use a password, and this member has none", "from", from.Addr)
	} else {
		l.cfg.Logger.Warn("others in this room use a different password, or none", "from", from.Addr)
	}
}

func (l *Link) sendNotice(data []byte, to Path) {
	if l.out.full() {
		l.drops[dropQueueFull]++
		return
	}
	l.out.commit(markNone, data)
	l.stats.Control++
	l.queue(0, data, to)
}
