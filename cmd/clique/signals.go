package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
)

// untilSignal returns a context that the first signal ends, so that the command
// can leave. A second one kills, unless it is a hang-up: a terminal that closes
// sends that once through the shell and once by itself.
func untilSignal() context.Context {
	ending, caught := []os.Signal{os.Interrupt, syscall.SIGTERM}, []os.Signal{syscall.SIGPIPE}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		ending, caught = append(ending, syscall.SIGHUP), append(caught, syscall.SIGHUP)
	}
	// A closed stdout is then an error from Write, and the command can still leave.
	signal.Notify(make(chan os.Signal, 1), caught...)
	ctx, stop := signal.NotifyContext(context.Background(), ending...)
	context.AfterFunc(ctx, stop)
	return ctx
}

// abortOnCrash makes a crash end with SIGABRT. Left alone, Go exits with 2, which means wrong usage.
func abortOnCrash() {
	debug.SetTraceback("crash")
	if os.Getenv("GOTRACEBACK") != "crash" {
		forbidCoreDumps() // one would hold the room's key
	}
}
