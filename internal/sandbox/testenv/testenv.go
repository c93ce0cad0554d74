// Package testenv gives tests real Postgres and Redis. It starts its own, and
// fails a test, never skips it, when it cannot.
//
// Tests share one Postgres and one Redis, in which each has a database of its own.
// A test that breaks a server gets a whole one to itself.
package testenv

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
)

// Timeouts are four times the program's own, so that a busy machine is not taken for an outage.
var Timeouts = config.Timeouts{
	Statement: 4 * config.DefaultTimeouts.Statement,
	Connect:   4 * config.DefaultTimeouts.Connect,
	Ping:      4 * config.DefaultTimeouts.Ping,
	Redis:     4 * config.DefaultTimeouts.Redis,
	Nonce:     4 * config.DefaultTimeouts.Nonce,
	Drain:     4 * config.DefaultTimeouts.Drain,
	APIQueue:  4 * config.DefaultTimeouts.APIQueue,
	APIQuery:  4 * config.DefaultTimeouts.APIQuery,
	APICreate: 4 * config.DefaultTimeouts.APICreate,
}

var (
	exitMu sync.Mutex
	atExit []func()
)

// Main is the TestMain of a package that uses this one. It stops the shared
// servers, and fails if the tests left one of the project's goroutines running.
func Main(m *testing.M) {
	code := m.Run()
	for _, cleanup := range slices.Backward(atExit) {
		cleanup()
	}
	if code == 0 {
		if err := goleak.Find(toleratedGoroutines...); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

var toleratedGoroutines = []goleak.Option{
	goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"), // the fuzzing engine's
	// Toxiproxy strands these when a connection closes while a fault is added.
	goleak.IgnoreAnyFunction("github.com/Shopify/toxiproxy/v2/toxics.(*ToxicStub).Run"),
	goleak.IgnoreAnyFunction("github.com/Shopify/toxiproxy/v2.(*ToxicLink).read"),
	goleak.IgnoreAnyFunction("github.com/Shopify/toxiproxy/v2.(*ToxicLink).write"),
}

// AtExit runs cleanup when the package's tests have ended.
func AtExit(cleanup func()) {
	exitMu.Lock()
	defer exitMu.Unlock()
	atExit = append(atExit, cleanup)
}
