package main

import (
	"runtime/debug"

	"github.com/clique-mesh/clique/internal/memory"
)

// fitMemory makes the collector keep within what a small machine can spare.
// Left alone it lets the heap grow to twice what is in use. GOMEMLIMIT has the last word.
func fitMemory() {
	const least = 8 << 20 // below which the collector would run all the time
	if allowance := memory.Allowance(); allowance < memory.Ample {
		debug.SetMemoryLimit(max(allowance, least))
	}
}
