package testenv

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

// The variables in which tools/testservers names the servers that all packages share.
const (
	PostgresVariable = "RECEIVER_TEST_POSTGRES"
	RedisVariable    = "RECEIVER_TEST_REDIS"
)

// What a shared server needs, to serve many tests at once.
const (
	MaxConnections = "max_connections=500"
	RedisDatabases = "4096"
)

var (
	sharedPostgres = shared(PostgresVariable, StartSharedPostgres)
	sharedRedis    = shared(RedisVariable, StartSharedRedis)
)

// shared finds a server's address in a variable. Under a plain go test there is none, and the package starts its own.
func shared(variable string, start func() (addr string, stop func(), err error)) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		if addr := os.Getenv(variable); addr != "" {
			return addr, nil
		}
		addr, stop, err := start()
		if err == nil {
			AtExit(stop)
		}
		return addr, err
	})
}

// StartSharedPostgres starts one from the installed programs.
func StartSharedPostgres() (addr string, stop func(), err error) {
	return startShared(localdb.StartPostgres, MaxConnections)
}

// StartSharedRedis starts one from the installed program.
func StartSharedRedis() (addr string, stop func(), err error) {
	return startShared(localdb.StartRedis, "--databases", RedisDatabases)
}

type starter func(ctx context.Context, dir string, port int, settings ...string) (*localdb.Server, error)

func startShared(start starter, settings ...string) (addr string, stop func(), err error) {
	server, stop, err := startInTempDir(start, settings)
	if err != nil {
		return "", nil, err
	}
	return server.Addr(), stop, nil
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
