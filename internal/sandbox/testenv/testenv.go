// Package testenv gives tests real Postgres and Redis. It starts its own, and
// fails a test, never skips it, when it cannot.
//
// The shared servers are containers where a Docker engine answers, and otherwise
// the installed programs. A test that breaks a server gets one of its own.
package testenv

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

const redisDatabases = "4096"

// Patience is how many times longer than usual a server may take under test.
const Patience = 4

var (
	sharedPostgres = sync.OnceValues(func() (string, error) {
		if dockerAnswers() {
			return startPostgresContainer()
		}
		return startShared(localdb.StartPostgres, "max_connections=500")
	})
	sharedRedis = sync.OnceValues(func() (string, error) {
		if dockerAnswers() {
			return startRedisContainer()
		}
		return startShared(localdb.StartRedis, "--databases", redisDatabases)
	})

	serial atomic.Int64

	exitMu sync.Mutex
	atExit []func()
)

type starter func(ctx context.Context, dir string, port int, settings ...string) (*localdb.Server, error)

// Main is the TestMain of a package that uses this one. It stops the shared
// servers, and fails if the tests left one of the project's goroutines running.
func Main(m *testing.M) {
	patience.Factor = Patience
	code := m.Run()
	for _, cleanup := range slices.Backward(atExit) {
		cleanup()
	}
	if code == 0 && !dockerAnswers() { // the Docker client keeps goroutines of its own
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

func startShared(start starter, settings ...string) (addr string, err error) {
	server, stop, err := startInTempDir(start, settings)
	if err != nil {
		return "", err
	}
	AtExit(stop)
	return server.Addr(), nil
}

func startInTempDir(start starter, settings []string) (server *localdb.Server, stop func(), err error) {
	dir, err := localdb.TempDir("receiver-test-")
	if err != nil {
		return nil, nil, err
	}
	// Another package's tests may take the same free port first.
	for range 3 {
		server, err = start(context.Background(), dir, 0, settings...)
		if err == nil {
			return server, func() {
				server.Stop()
				_ = os.RemoveAll(dir)
			}, nil
		}
	}
	return nil, nil, errors.Join(fmt.Errorf("%w (`make test` installs what the tests need)", err), os.RemoveAll(dir))
}

// Eventually retries assertions until they hold. The limit only ends a test
// that has failed: it is no measure of speed.
func Eventually(tb testing.TB, assertions func(require.TestingT)) {
	tb.Helper()
	require.EventuallyWithT(tb, func(t *assert.CollectT) { assertions(t) }, 90*time.Second, 25*time.Millisecond)
}
