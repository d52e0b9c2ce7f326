package main

import (
	"strings"
	"testing"

	"github.com/clique-mesh/clique/internal/testbed/tier"
)

func TestReport(t *testing.T) {
	const events = `{"Action":"output","Package":"p","Test":"TestA","Output":"chatter\n"}
{"Action":"pass","Package":"p","Test":"TestA"}
{"Action":"output","Package":"p","Test":"TestB","Output":"=== RUN   TestB\n"}
{"Action":"output","Package":"p","Test":"TestB","Output":"    needs nft\n"}
{"Action":"skip","Package":"p","Test":"TestB"}
{"Action":"output","Package":"p","Test":"TestC","Output":"    wrong\n"}
{"Action":"fail","Package":"p","Test":"TestC"}
{"Action":"output","Package":"p","Test":"TestD","Output":"panic: timed out\n"}
{"Action":"output","Package":"p","Output":"FAIL p\n"}
{"Action":"skip","Package":"empty"}
not JSON
`
	const want = `    wrong
FAIL p
not JSON
UNFINISHED p TestD
panic: timed out
SKIPPED p TestB
    needs nft
1 passed, 2 failed, 1 skipped
`
	var got strings.Builder
	if skipped := report(&got, strings.NewReader(events), false); skipped != 1 || got.String() != want {
		t.Errorf("%d skipped, and printed:\n%s", skipped, &got)
	}
}

func TestOnlyTheQuickTierMayLeaveATestOut(t *testing.T) {
	const events = `{"Action":"output","Package":"p","Test":"TestA","Output":"    a_test.go:9: ` + tier.Reason + `\n"}
{"Action":"output","Package":"p","Test":"TestA","Output":"--- SKIP: TestA (0.00s)\n"}
{"Action":"skip","Package":"p","Test":"TestA"}
{"Action":"skip","Package":"p","Test":"TestWithoutAReason"}
`
	for quick, want := range map[bool]int{true: 1, false: 2} {
		var got strings.Builder
		if report(&got, strings.NewReader(events), quick) != want {
			t.Errorf("with -short=%t:\n%s", quick, &got)
		}
	}
}
