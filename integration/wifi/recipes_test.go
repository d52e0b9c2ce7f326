//go:build linux

package main

import (
	"os"
	"strings"
	"testing"
)

func TestManualHasTheRecipes(t *testing.T) {
	manual, err := os.ReadFile("../../docs/networks.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, recipe := range []string{
		meshRecipe, noForwardingRecipe, batmanRecipe, noLoopAvoidanceRecipe, forceFloodRecipe,
		hostapdConf, isolationConf, supplicantConf, accessPointRecipe, clientRecipe,
	} {
		if !strings.Contains(string(manual), strings.TrimSpace(recipe)) {
			t.Errorf("docs/networks.md lacks:\n%s", recipe)
		}
	}
}
