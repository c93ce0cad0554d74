package main

import (
	"os"
	"runtime/debug"
)

// tuneCollector sets up the garbage collector for serving. The caller must keep the result alive.
func tuneCollector(maxInflightBytes int64) (ballast [12][]byte) {
	// A large body is copied several times on its way. Without a limit, the
	// garbage of a burst of them would double the heap before it was collected.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(128<<20 + 4*maxInflightBytes)
	}
	// Otherwise the live heap is only a few megabytes, and under load the collector
	// would run dozens of times a second. Bytes that are never touched, and so never
	// resident, space the runs out; a higher GOGC would multiply a burst as well.
	// It is in pieces, since one that overlaps memory used before is cleared whole.
	for i := range ballast {
		ballast[i] = make([]byte, 1<<20)
	}
	return ballast
}
