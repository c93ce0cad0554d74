// Package store is the hallway of all the code that speaks SQL: the connection,
// its errors, and the few words that the rooms share. Each room has one job.
//
//	record      the commit of a webhook: all that can write a payment
//	monitor     whether a commit would succeed, and whether the database went back
//	checkouts   what a shop expects, and what AllScale's API has said
//	cases       people's decisions, and the review of what only time can show
//	feed        the events, and how far each destination has come
//	backoffice  lists, search and the books
//	notices     what the replicas have seen, and what a person has been told
//	erasure     forgetting a payer
//	schema      the tables and functions, and their migration
//
// Only the code that wires a program together holds a DB. Everything else is
// handed the room that it needs. All of it works through PgBouncer in transaction mode.
package store

import (
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
)

const (
	// Timeout is how long Postgres may take before it counts as down. With the
	// Redis steps on either side of it, a request is answered within 5 s.
	Timeout = 3500 * time.Millisecond

	// More than the commit and the health check need, since a hung connection holds its place while it closes.
	recordingConnections = 6
)

// DB is the connections to one database.
type DB struct {
	// Recording is kept for commits and for what must succeed before them, so
	// that no report can keep a payment waiting for a connection.
	Recording *pgxpool.Pool
	// General serves all other work.
	General *pgxpool.Pool

	// Seen is the highest seqs that this process knows the database to have had.
	Seen *HighWater

	// Address is where the URL leads.
	Address string
	// Notes say what was translated or ignored in the URL.
	Notes []string
}

// Close waits only briefly, since a hung server would hold it for many seconds.
func (db *DB) Close() {
	closed := make(chan struct{})
	go func() {
		db.Recording.Close()
		db.General.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(2 * time.Second):
	}
}

// Disconnect drops every connection, and others are opened when needed. After a
// failover the old ones may lead to a standby, and after a restore they hold
// plans for types that are gone.
func (db *DB) Disconnect() {
	db.Recording.Reset()
	db.General.Reset()
}

// ReportPools publishes how many connections are in use, under the labels that dashboards know.
func (db *DB) ReportPools(m *metrics.Metrics) {
	for label, pool := range map[string]*pgxpool.Pool{"write": db.Recording, "read": db.General} {
		stat := pool.Stat()
		m.PoolConnections.WithLabelValues(label, "in_use").Set(float64(stat.AcquiredConns()))
		m.PoolConnections.WithLabelValues(label, "idle").Set(float64(stat.IdleConns()))
		m.PoolMaxConnections.WithLabelValues(label).Set(float64(stat.MaxConns()))
	}
}
