package clique_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

func TestRooms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := cliquetest.NewNetwork()
		for i, room := range []string{"lobby", "attic", "lobby", "private"} {
			cfg := clique.Config{Network: network.Host("h")}
			if i == 3 {
				cfg.Key = make([]byte, 32)
			}
			g, err := clique.Join(t.Context(), room, cfg)
			if err != nil {
				t.Fatal(err)
			}
			defer g.Close()
			<-g.Discovered()
		}
		cfg := clique.Config{Network: network.Host("h")}
		rooms, err := clique.Rooms(t.Context(), cfg)
		if want := []clique.Room{{Name: "attic", Members: 1}, {Name: "lobby", Members: 2}}; err != nil || !slices.Equal(rooms, want) {
			t.Errorf("got %v, %v, want %v", rooms, err, want)
		}

		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := clique.Rooms(ctx, cfg); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v after the deadline", err)
		}
	})
}
