package main

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/spf13/cobra"

	"github.com/clique-mesh/clique"
	"github.com/clique-mesh/clique/cliquetest"
)

func TestNearMisses(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"lobby", "Lobby"}: true, {"lobby", "#lobby "}: true, {"lobby", "ｌｏｂｂｙ"}: true, {"café", "cafe"}: true, {"first aid", "first-aid"}: true,
		{"lobby", "loby"}: true, {"lobby", "lobyb"}: true, {"lobby", "lobbi"}: true,
		{"lobby", "garden"}: false, {"bar", "car"}: false, {"team1", "team2"}: false, {"lobby", "lob"}: false,
	} {
		if nearMiss(pair[0], pair[1]) != want || nearMiss(pair[1], pair[0]) != want {
			t.Errorf("%q is not %v", pair, want)
		}
	}
}

func TestSomebodyAloneIsToldOfASimilarRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := clique.Config{Network: cliquetest.NewNetwork().Host("a")}
		var g *clique.Group
		for _, room := range []string{"lobby", "garden", "#lobby"} {
			var err error
			if g, err = clique.Join(t.Context(), room, cfg); err != nil {
				t.Fatal(err)
			}
			defer g.Close()
		}
		var cmd cobra.Command
		var stderr strings.Builder
		cmd.SetContext(t.Context())
		cmd.SetErr(&stderr)
		done := hintIfAlone(&cmd, g, cfg, "#lobby")
		<-g.Discovered()
		if done(); stderr.String() != `clique: nobody else is in "#lobby"; did you mean "lobby", which has 1 nearby?`+"\n" {
			t.Errorf("got %q", &stderr)
		}
	})
}
