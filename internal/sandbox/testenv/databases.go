package testenv

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/schema"
)

// Database is one test's database, and a superuser's connections to it.
type Database struct {
	*pgxpool.Pool
	Addr, Name string
}

// URL connects as the superuser.
func (d Database) URL() string { return localdb.PostgresURL(d.Addr, d.Name) }

// NewDatabase creates an empty database on the shared server. The options are those of CREATE DATABASE.
func NewDatabase(tb testing.TB, options ...string) Database {
	tb.Helper()
	addr, err := sharedPostgres()
	require.NoError(tb, err)
	admin, err := pgx.Connect(tb.Context(), localdb.PostgresURL(addr, "postgres"))
	require.NoError(tb, err)
	defer admin.Close(tb.Context())
	name := fmt.Sprint("test_", os.Getpid(), "_", databases.Add(1))
	_, err = admin.Exec(tb.Context(), "CREATE DATABASE "+name+" "+strings.Join(options, " "))
	require.NoError(tb, err)
	return Connect(tb, addr, name)
}

// NewMigrated creates a database that has today's schema, by copying a template.
func NewMigrated(tb testing.TB) Database {
	tb.Helper()
	require.NoError(tb, makeTemplate())
	return NewDatabase(tb, "TEMPLATE", template)
}

const template = "migrated"

var databases atomic.Int64

// makeTemplate migrates the template, unless another package's tests have done so.
var makeTemplate = sync.OnceValue(func() error {
	ctx := context.Background()
	addr, err := sharedPostgres()
	if err != nil {
		return err
	}
	admin, err := pgx.Connect(ctx, localdb.PostgresURL(addr, "postgres"))
	if err != nil {
		return err
	}
	defer admin.Close(ctx) // which releases the lock
	if _, err := admin.Exec(ctx, `SELECT pg_advisory_lock(0)`); err != nil {
		return err
	}
	var exists bool
	if err := admin.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)`, template).Scan(&exists); err != nil || exists {
		return err
	}

	if _, err := admin.Exec(ctx, `CREATE DATABASE `+template); err != nil {
		return err
	}
	db, err := store.Open(secret.New(localdb.PostgresURL(addr, template)), Timeouts)
	if err != nil {
		return err
	}
	_, err = schema.Ensure(ctx, db, schema.Always)
	db.Close()
	if err != nil { // so that every package reports a bad migration, and none copies half a schema
		_, _ = admin.Exec(ctx, `DROP DATABASE `+template)
	}
	return err
})

// Connect opens a database that exists, for the length of the test.
func Connect(tb testing.TB, addr, name string) Database {
	tb.Helper()
	config, err := pgxpool.ParseConfig(localdb.PostgresURL(addr, name) + "&client_encoding=UTF8")
	require.NoError(tb, err)
	// Tests restart servers, so an idle connection proves nothing.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return true }
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	require.NoError(tb, err)
	tb.Cleanup(pool.Close)
	return Database{Pool: pool, Addr: addr, Name: name}
}

// Run executes SQL that must succeed.
func (d Database) Run(tb testing.TB, sql string, args ...any) {
	tb.Helper()
	_, err := d.Exec(context.Background(), sql, args...)
	require.NoError(tb, err)
}

// Rows returns a query's rows as psql -At would print them, with NULL for null.
func (d Database) Rows(t require.TestingT, sql string, args ...any) []string {
	rows, _ := d.Query(context.Background(), sql, append([]any{pgx.QueryResultFormats{pgx.TextFormatCode}}, args...)...)
	lines, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
		var cells []string
		for _, value := range row.RawValues() {
			if value == nil {
				value = []byte("NULL")
			}
			cells = append(cells, string(value))
		}
		return strings.Join(cells, "|"), nil
	})
	require.NoError(t, err)
	return lines
}

// Text is Rows as one string.
func (d Database) Text(t require.TestingT, sql string, args ...any) string {
	return strings.Join(d.Rows(t, sql, args...), "\n")
}

// Await waits until a query gives the wanted Text.
func (d Database) Await(tb testing.TB, want, sql string, args ...any) {
	tb.Helper()
	Eventually(tb, func(t require.TestingT) { require.Equal(t, want, d.Text(t, sql, args...), sql) })
}

// PostgresTool runs one of Postgres's own programs, and returns what it printed.
func PostgresTool(tb testing.TB, name string, args ...string) string {
	tb.Helper()
	bin, err := localdb.FindPostgres(tb.Context(), "")
	require.NoError(tb, err)
	output, err := exec.CommandContext(tb.Context(), filepath.Join(bin, name), args...).CombinedOutput()
	require.NoError(tb, err, "%s", output)
	return string(output)
}

// Redis is an empty Redis database.
type Redis struct {
	*redis.Client
	URL string
}

// NewRedis takes an unused database of the shared server.
func NewRedis(tb testing.TB) Redis {
	tb.Helper()
	addr, err := sharedRedis()
	require.NoError(tb, err)
	// Database 0 counts them, for all the packages that share the server.
	number, err := DialRedis(tb, "redis://"+addr).Incr(tb.Context(), "databases").Result()
	require.NoError(tb, err)
	return DialRedis(tb, fmt.Sprint("redis://", addr, "/", number))
}

// DialRedis connects for the length of the test.
func DialRedis(tb testing.TB, url string) Redis {
	tb.Helper()
	options, err := redis.ParseURL(url)
	require.NoError(tb, err)
	client := redis.NewClient(options)
	tb.Cleanup(func() { _ = client.Close() })
	return Redis{client, url}
}
