package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/pgurl"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

var (
	// ErrNoDatabase means that DATABASE_URL is not set.
	ErrNoDatabase = errors.New("DATABASE_URL is not set")

	errURL = errors.New("DATABASE_URL is not usable: write it as postgres://user:password@host:5432/database, " +
		"percent-encode any @ / : # ? % in the password, and check its parameters and the files that they name")
)

// FromSettings is like Open, but reads the URL's setting again for each new connection. If the setting comes from a
// file, a rotated password then needs no restart.
func FromSettings(settings config.Database, timeouts config.Timeouts) (*DB, error) {
	return open(settings.URL, timeouts)
}

// Open returns the connection pools for a URL. It checks the URL but does not connect, since Postgres may come up
// later.
func Open(url secret.Text, timeouts config.Timeouts) (*DB, error) {
	return open(func() (secret.Text, error) { return url, nil }, timeouts)
}

func open(readURL func() (secret.Text, error), timeouts config.Timeouts) (*DB, error) {
	config, notes, err := configure(readURL, timeouts)
	if err != nil {
		return nil, err
	}
	config.BeforeConnect = withCurrentCredentials(readURL, timeouts, config.ConnConfig)

	db := &DB{Seen: new(HighWater), Timeouts: timeouts, Address: address(config.ConnConfig), Notes: notes}
	db.General, err = pgxpool.NewWithConfig(context.Background(), config.Copy())
	if err != nil {
		return nil, fmt.Errorf("DATABASE_URL: %w", err)
	}
	config.MaxConns = recordingConnections
	config.MinConns = 0
	db.Recording, err = pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		db.General.Close()
		return nil, fmt.Errorf("DATABASE_URL: %w", err)
	}
	return db, nil
}

func configure(readURL func() (secret.Text, error), timeouts config.Timeouts) (_ *pgxpool.Config, notes []string, err error) {
	url, err := readURL()
	if err != nil {
		return nil, nil, err
	} else if !url.IsSet() {
		return nil, nil, ErrNoDatabase
	}
	url, notes, err = pgurl.Translate(url)
	if err != nil {
		return nil, nil, fmt.Errorf("DATABASE_URL is not usable: %w", err)
	}
	config, err := pgxpool.ParseConfig(url.Reveal())
	// The parser's message can quote the password.
	if err != nil || holdsPartOfAPassword(config.ConnConfig) {
		return nil, nil, errURL
	}

	conn := config.ConnConfig
	// Use unnamed statements. PgBouncer before 1.21 cannot keep named ones, and the queries rely on being planned
	// afresh with each run's values: see Args.
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	conn.OnNotice = noteCancelledWait
	conn.RuntimeParams["client_encoding"] = "UTF8"
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "allscale-receiver"
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = timeouts.Connect
	}
	config.AfterConnect = func(_ context.Context, conn *pgx.Conn) error {
		conn.TypeMap().RegisterType(&pgtype.Type{Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC}})
		return nil
	}
	config.PingTimeout = timeouts.Ping
	return config, notes, nil
}

// holdsPartOfAPassword reports whether a stray separator in the URL may have pushed part of the password into the host,
// user or database name. Connection errors quote those fields, and would reveal the password.
func holdsPartOfAPassword(conn *pgx.ConnConfig) bool {
	const separators = "@&=;?#"
	inFallback := slices.ContainsFunc(conn.Fallbacks, func(f *pgconn.FallbackConfig) bool { return strings.ContainsAny(f.Host, separators) })
	return inFallback || strings.ContainsAny(conn.Host, separators) || strings.Contains(conn.Database, "@") ||
		strings.Contains(strings.ToLower(conn.User+conn.Database), "password=")
}

// withCurrentCredentials returns a hook that reads the URL again before each new connection. The hook keeps the last
// good credentials while the URL is unreadable or names another database: moving to another database takes a restart.
func withCurrentCredentials(readURL func() (secret.Text, error), timeouts config.Timeouts, first *pgx.ConnConfig) func(context.Context, *pgx.ConnConfig) error {
	var current atomic.Pointer[pgx.ConnConfig]
	current.Store(first.Copy())
	return func(_ context.Context, conn *pgx.ConnConfig) error {
		if fresh, _, err := configure(readURL, timeouts); err == nil && address(fresh.ConnConfig) == address(conn) {
			current.Store(fresh.ConnConfig)
		}
		*conn = *current.Load().Copy()
		return nil
	}
}

func address(conn *pgx.ConnConfig) string {
	return net.JoinHostPort(conn.Host, strconv.Itoa(int(conn.Port))) + "/" + conn.Database
}
