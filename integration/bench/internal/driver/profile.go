//go:build linux

package main

import (
	"errors"
	"os"
	"runtime"
	"runtime/pprof"
)

// A profiler writes PREFIX.cpu.prof and PREFIX.heap.prof.
type profiler struct {
	prefix string
	cpu    *os.File
}

func (p *profiler) start(prefix string) (err error) {
	p.prefix = prefix
	if p.cpu, err = os.Create(prefix + ".cpu.prof"); err != nil {
		return err
	}
	return pprof.StartCPUProfile(p.cpu)
}

func (p *profiler) end() error {
	pprof.StopCPUProfile()
	if err := p.cpu.Close(); err != nil {
		return err
	}
	heap, err := os.Create(p.prefix + ".heap.prof")
	if err != nil {
		return err
	}
	runtime.GC() // the profile shows the heap as of the last collection
	return errors.Join(pprof.WriteHeapProfile(heap), heap.Close())
}
