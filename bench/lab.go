package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5"
	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

// lab is the servers that all contenders share.
type lab struct {
	options
	dir             string
	postgres, redis *localdb.Server
	allScale        *allScale
	databases       int
}

func newLab(ctx context.Context, o options) (l *lab, err error) {
	l = &lab{options: o}
	l.dir, err = localdb.TempDir("receiver-bench-")
	if err != nil {
		return nil, err
	}
	l.allScale = startAllScale()
	l.postgres, err = localdb.StartPostgres(ctx, l.dir, 0, o.Postgres...)
	if err == nil {
		l.redis, err = localdb.StartRedis(ctx, l.dir, 0)
	}
	if err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *lab) close() {
	for _, server := range []*localdb.Server{l.redis, l.postgres} {
		if server != nil {
			server.Stop()
		}
	}
	l.allScale.Close()
	_ = os.RemoveAll(l.dir)
}

// sql runs each statement by itself, and returns the rows of the last, which has one column of text.
func (l *lab) sql(ctx context.Context, database string, statements ...string) (lines []string, err error) {
	conn, err := pgx.Connect(ctx, localdb.PostgresURL(l.postgres.Addr(), database))
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	for _, statement := range statements {
		rows, _ := conn.Query(ctx, statement)
		lines, err = pgx.CollectRows(rows, pgx.RowTo[string])
		if err != nil {
			return nil, fmt.Errorf("%.60s: %w", statement, err)
		}
	}
	return lines, nil
}

func (l *lab) newDatabase(ctx context.Context, binary string) (name string, err error) {
	l.databases++
	name = fmt.Sprint("bench", l.databases)
	if _, err := l.sql(ctx, "postgres", "CREATE DATABASE "+name); err != nil {
		return "", err
	}
	return name, l.migrate(ctx, binary, name)
}

func (l *lab) migrate(ctx context.Context, binary, database string) error {
	output, err := exec.CommandContext(ctx, cmp.Or(binary, l.Binary), "migrate", "--database-url", localdb.PostgresURL(l.postgres.Addr(), database)).CombinedOutput()
	if err != nil {
		return fmt.Errorf("migrate: %w: %s", err, output)
	}
	return nil
}

func (l *lab) drop(ctx context.Context, database string) error {
	_, err := l.sql(ctx, "postgres", "DROP DATABASE "+database+" WITH (FORCE)")
	return err
}

// contender is one line of a table.
type contender struct {
	name        string // one of the baselines, or else the product
	binary      string // empty for the one that is being measured
	forwards    bool
	replicas    int
	connections int
	database    string // empty for a new one each turn
	traffic
}

type running struct {
	*localdb.Server
	admin string
}

// start gives the product its default settings. Its log goes to a file.
func (l *lab) start(ctx context.Context, c contender, flags ...string) (r running, err error) {
	port, err := localdb.FreePort(ctx, 0)
	adminPort, adminErr := localdb.FreePort(ctx, 0)
	self, selfErr := os.Executable()
	binary, binaryErr := filepath.Abs(cmp.Or(c.binary, l.Binary))
	dir, dirErr := os.MkdirTemp(l.dir, "receiver")
	if err := errors.Join(err, adminErr, selfErr, binaryErr, dirErr); err != nil {
		return r, err
	}
	r = running{&localdb.Server{Dir: dir, Port: port, Ready: "listening", Quit: syscall.SIGTERM}, "127.0.0.1:" + strconv.Itoa(adminPort)}
	databaseURL := localdb.PostgresURL(l.postgres.Addr(), c.database)
	r.Program = binary
	r.Args = []string{
		"serve", "--listen-addr", r.Addr(), "--admin-addr", r.admin, "--database-url", databaseURL, "--redis-url", "redis://" + l.redis.Addr(),
		"--allscale-api-key", apiKey, "--allscale-api-secret", apiSecret.Reveal(), "--drain-time=0s", "--pprof",
		"--allscale-base-url", l.allScale.URL, "--api-token", apiToken,
	}
	r.Args = append(r.Args, flags...)
	if plain, isPlain := baselines[c.name]; isPlain {
		r.Program = self
		r.Args = []string{plainCommand, r.Addr(), databaseURL, l.redis.Addr(), plain.insert}
	}
	return r, r.Start(ctx)
}

func (r running) stop() {
	r.Stop()
	_ = os.RemoveAll(r.Dir)
}

// settle keeps one turn's leftovers from costing the next.
func (l *lab) settle(ctx context.Context, c contender) (usage, error) {
	_, err := l.sql(ctx, c.database, baselines[c.name].schema, "CHECKPOINT")
	nonces := redis.NewClient(&redis.Options{Addr: l.redis.Addr()})
	if err := errors.Join(err, nonces.FlushAll(ctx).Err(), nonces.Close()); err != nil {
		return usage{}, err
	}
	return l.usage(ctx, c.database)
}

type usage struct{ payments, registrations, lastSeq, bytes int }

func (l *lab) usage(ctx context.Context, database string) (u usage, err error) {
	lines, err := l.sql(ctx, database, `
		SELECT concat_ws(' ', count(*), (SELECT count(*) FROM allscale.registrations), coalesce(max(seq), 0),
			pg_total_relation_size('allscale.payments') + pg_total_relation_size('allscale.deliveries'))
		FROM allscale.payments`)
	if err == nil {
		_, err = fmt.Sscan(lines[0], &u.payments, &u.registrations, &u.lastSeq, &u.bytes)
	}
	return u, err
}
