package main

import (
	"context"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"github.com/clique-mesh/clique"
)

// similarRooms finds the open rooms nearby that may have been meant by room, the largest first.
func similarRooms(ctx context.Context, cfg clique.Config, room string) []clique.Room {
	cfg.Logger = nil                   // the member has reported all there is to say about the network
	rooms, _ := clique.Rooms(ctx, cfg) // no list, no hint
	rooms = slices.DeleteFunc(rooms, func(r clique.Room) bool { return r.Name == room || !nearMiss(r.Name, room) })
	slices.SortStableFunc(rooms, func(a, b clique.Room) int { return b.Members - a.Members })
	return rooms
}

// nearMiss reports whether two names differ only in case, accents, punctuation, spaces and one slip of a letter.
func nearMiss(x, y string) bool {
	const shortest = 4 // in which a slip is likelier than another word
	a, b := []rune(skeleton(x)), []rune(skeleton(y))
	long := max(len(a), len(b)) >= shortest
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	switch {
	case len(a)+len(b) == 0:
		return true
	case !long || slices.ContainsFunc(slices.Concat(a, b), unicode.IsDigit): // team1 is no slip for team2
		return false
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}

func skeleton(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.L, unicode.N, unicode.So) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKD.String(name))
}

// hintIfAlone names the similar rooms on stderr, if g finds nobody. Call done when the
// member has left. It waits for the answer only if the name looks mistyped, so that scripts stay quick.
func hintIfAlone(cmd *cobra.Command, g *clique.Group, cfg clique.Config, room string) (done func()) {
	ctx, stop := context.WithCancel(cmd.Context())
	var surveying sync.WaitGroup
	surveying.Go(func() {
		select {
		case <-g.Discovered():
		case <-ctx.Done():
			return
		}
		if g.Stats().Members > 1 || cfg.Password != "" {
			return
		}
		for _, r := range similarRooms(ctx, cfg, room) {
			cmd.PrintErrf("clique: nobody else is in %q; did you mean %q, which has %d nearby?\n", room, r.Name, r.Members)
			break
		}
	})
	return func() {
		select {
		case <-g.Discovered():
			if room != strings.ToLower(norm.NFKC.String(strings.Trim(strings.TrimSpace(room), "#"))) {
				surveying.Wait()
			}
		default:
		}
		stop()
		surveying.Wait()
	}
}
