package link

// Stats counts what a link has carried. A datagram counts once for each path.
type Stats struct {
	Sent, SentBytes, Received, ReceivedBytes uint64
	Relayed                                  uint64 // packets passed on for others
	Copies                                   uint64 // datagrams sent by unicast because that was cheaper
	Control                                  uint64 // datagrams made for the link's own frames
	Drops                                    map[string]uint64
}

type drop int

const (
	dropMalformed drop = iota
	dropVersion
	dropForeign
	dropUnknownKind
	dropUnknownFrame
	dropPassword
	dropLooped
	dropDuplicate
	dropStale
	dropRateLimit
	dropQueueFull
	drops // how many there are
)

var dropNames = [drops]string{
	dropMalformed:    "malformed_datagram",
	dropVersion:      "other_version",
	dropForeign:      "foreign_room",
	dropUnknownKind:  "unknown_datagram",
	dropUnknownFrame: "unknown_link_frame",
	dropPassword:     "wrong_password",
	dropLooped:       "own_datagram",
	dropDuplicate:    "duplicate_datagram",
	dropStale:        "stale_datagram",
	dropRateLimit:    "link_rate_limit",
	dropQueueFull:    "send_queue_full",
}

// Stats returns a snapshot. Drops holds only the reasons that have occurred.
func (l *Link) Stats() Stats {
	s := l.stats
	s.Drops = make(map[string]uint64)
	for reason, n := range l.drops {
		if n > 0 {
			s.Drops[dropNames[reason]] = n
		}
	}
	return s
}
