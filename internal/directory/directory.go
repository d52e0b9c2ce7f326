// Package directory is the asking side of a survey of open rooms: when to ask,
// and what the answers add up to. It is pure.
package directory

import (
	"maps"
	"slices"
	"time"

	"github.com/clique-mesh/clique/internal/link"
	"github.com/clique-mesh/clique/internal/wire"
)

const (
	// Rounds is how many times a survey asks, because either way may lose a datagram.
	Rounds = 5
	// Interval is the time between rounds.
	Interval = link.SurveyWait
	// Linger follows the last interval. A question and its answer may each wait for a Wi-Fi beacon.
	Linger = 250 * time.Millisecond

	maxRooms = 1024
)

// A Survey collects listings. The zero Survey is ready.
type Survey struct{ sizes map[string]int }

// Ask returns one round's queries.
func Ask(segments []link.Segment) []link.Datagram {
	var queries []link.Datagram
	for _, s := range segments {
		queries = append(queries, link.Datagram{Data: link.SurveyQuery(), Path: link.Path{Segment: s.ID, Directory: true}})
	}
	return queries
}

// Receive takes any datagram, and keeps what a listing says of a room that could exist.
func (s *Survey) Receive(datagram []byte) {
	l, ok := link.ParseListing(datagram)
	if !ok || !wire.ValidName(l.Room) || l.Members > wire.MaxMembers {
		return
	}
	if s.sizes == nil {
		s.sizes = make(map[string]int)
	}
	if size, known := s.sizes[l.Room]; known || len(s.sizes) < maxRooms {
		s.sizes[l.Room] = max(size, l.Members) // the parts of a split room answer apart
	}
}

// Rooms returns the rooms heard, by name.
func (s *Survey) Rooms() []link.Listing {
	var rooms []link.Listing
	for _, name := range slices.Sorted(maps.Keys(s.sizes)) {
		rooms = append(rooms, link.Listing{Room: name, Members: s.sizes[name]})
	}
	return rooms
}
