package testenv

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

// Copy starts a second Postgres on a base backup of the one at addr. The options
// are pg_basebackup's: with --write-recovery-conf it is a standby, and without
// it a snapshot of that moment.
func Copy(tb testing.TB, addr string, options ...string) (Server, Database) {
	tb.Helper()
	server := own(tb, func(ctx context.Context, dir string, port int, _ ...string) (*localdb.Server, error) {
		data := filepath.Join(dir, "data")
		require.NoError(tb, os.RemoveAll(data))
		PostgresTool(tb, "pg_basebackup", append(options, "--checkpoint=fast", "--no-sync", "--pgdata="+data, "--dbname="+localdb.PostgresURL(addr, ""))...)
		require.NoError(tb, filepath.WalkDir(data, func(path string, _ fs.DirEntry, err error) error {
			if err == nil {
				_, err = localdb.Unprivileged(path)
			}
			return err
		}))
		return localdb.StartPostgres(ctx, dir, port)
	}, nil)
	return server, Connect(tb, server.Addr(), "postgres")
}

// Standby follows a primary over a link that a test may cut.
type Standby struct {
	Server
	Database Database
	Link     *Proxy
}

// NewStandby returns once the standby streams from primary, synchronously if so wished.
func NewStandby(tb testing.TB, primary Database, synchronous bool) Standby {
	tb.Helper()
	s := Standby{Link: NewProxy(tb, primary.Addr)}
	s.Server, s.Database = Copy(tb, s.Link.Listen, "--write-recovery-conf")
	state := "async"
	if synchronous {
		state = "sync"
		primary.Run(tb, `ALTER SYSTEM SET synchronous_standby_names = '*'`)
		primary.Run(tb, `SELECT pg_reload_conf()`)
	}
	primary.Await(tb, state, `SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming'`)
	return s
}

// Promote makes the standby a primary.
func (s Standby) Promote(tb testing.TB) {
	tb.Helper()
	s.Database.Await(tb, "t", `SELECT pg_promote()`)
}
