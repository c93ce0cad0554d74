package main

import (
	"os"
	"runtime/debug"
)

// tuneGC sets up the garbage collector for serving. The caller must keep the result alive.
func tuneGC(maxInflightBytes int64) (ballast [12][]byte) {
	// A large body is copied several times on its way to Postgres. Without a memory limit, the garbage from a burst of
	// large bodies would double the heap before it was collected.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(128<<20 + 4*maxInflightBytes)
	}
	// Without ballast, the live heap is only a few megabytes, and under load the collector would run dozens of times a
	// second. The ballast spaces the runs out, and is never touched, so it is never resident. A higher GOGC would do
	// the same, but would also multiply the heap during a burst. The ballast is in pieces, since Go zeroes the whole of
	// an allocation that overlaps previously used memory, which makes it resident.
	for i := range ballast {
		ballast[i] = make([]byte, 1<<20)
	}
	return ballast
}
