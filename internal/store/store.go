// Package store holds what all the code that speaks SQL shares: the connection, its
// errors, and a few types. Each package below it has one job.
//
//	record      commits a webhook: the only Go code that can write a payment
//	monitor     checks that a commit would succeed, and notices a database that went back
//	checkouts   keeps what a shop expects, and what AllScale's API has said
//	cases       applies people's decisions, and runs the background checks that open cases
//	feed        reads the events, and keeps how far each destination has come
//	backoffice  reads lists, search results and the books
//	notices     keeps what the replicas have seen, and what a person has been told
//	erasure     forgets a payer
//	schema      defines the tables and functions, and migrates to them
//
// Only the code that wires a program together holds a DB. Everything else is handed
// the package that it needs. All of it works through PgBouncer in transaction mode.
package store

import (
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
)

// recordingConnections is the size of the Recording pool. That is more than commits and the health check need, since a
// hung connection keeps its place in the pool while it closes.
const recordingConnections = 6

// DB holds the connection pools of one database.
type DB struct {
	// Recording is kept for commits and for what must succeed before them, so
	// that no report can keep a payment waiting for a connection.
	Recording *pgxpool.Pool
	// General serves all other work.
	General *pgxpool.Pool

	// Seen is the highest seqs that this process knows the database to have had.
	Seen *HighWater

	Timeouts config.Timeouts

	// Address is the host, port and database that the URL names.
	Address string
	// Notes say what was translated or ignored in the URL.
	Notes []string
}

// Close closes both pools. It waits at most two seconds, since a hung server would hold it up for many more.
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

// Disconnect drops every connection, and the pools open new ones when needed. After a failover the old connections may
// lead to a standby, and after a restore they hold plans for types that are gone.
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
