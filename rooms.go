package clique

import (
	"context"
	"sync"
	"time"

	"github.com/clique-mesh/clique/internal/directory"
	"github.com/clique-mesh/clique/internal/link"
)

// A Room is an open room that has members nearby.
type Room struct {
	Name    string
	Members int // in the largest view that answered
}

// Rooms asks which open rooms are within reach of multicast, and returns them
// by name after 1.5 s. It joins none. Private rooms do not answer, and anybody
// can forge an answer. Only Interfaces, IPv4, IPv6, Port, Network and Logger
// of the Config matter.
func Rooms(ctx context.Context, cfg Config) ([]Room, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cfg.Peers = nil
	carrier, err := cfg.open(ctx, "") // no room has that name
	if err != nil {
		return nil, err
	}
	var s surveyor
	carrier.Start(&s)
	err = s.ask(ctx, carrier)
	if closeErr := carrier.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return nil, err
	}
	var rooms []Room
	for _, l := range s.survey.Rooms() {
		rooms = append(rooms, Room{Name: l.Room, Members: l.Members})
	}
	return rooms, nil
}

// A surveyor is the carrier's receiver during Rooms.
type surveyor struct {
	mu       sync.Mutex
	segments []link.Segment
	survey   directory.Survey
}

func (s *surveyor) ask(ctx context.Context, carrier link.Carrier) error {
	for round := 1; round <= directory.Rounds; round++ {
		s.mu.Lock()
		queries := directory.Ask(s.segments)
		s.mu.Unlock()
		carrier.Write(queries)

		wait := directory.Interval
		if round == directory.Rounds {
			wait += directory.Linger
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		}
	}
	return nil
}

func (s *surveyor) Attach(a link.Attachment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments = append(s.segments[:0], a.Segments...)
}

func (s *surveyor) Receive(batch []link.Datagram) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range batch {
		s.survey.Receive(d.Data)
	}
}
