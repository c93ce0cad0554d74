package store

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Marks are the highest seq that a database is known to have had, in each
// table that readers follow. Each commit carries them along, so that a database
// that has gone back draws none of those numbers again.
type Marks struct {
	Payment int64 `json:"payment"`
	Payout  int64 `json:"payout"`
}

// MaxMark is beyond any real table. A higher one is a slip, which could exhaust a sequence.
const MaxMark = 1 << 40

// Max returns the higher of each.
func (m Marks) Max(other Marks) Marks {
	return Marks{Payment: max(m.Payment, other.Payment), Payout: max(m.Payout, other.Payout)}
}

type marks struct {
	mu sync.Mutex
	Marks
	risen chan struct{} // nil unless somebody waits
}

func (m *marks) raise(to Marks) Marks {
	m.mu.Lock()
	defer m.mu.Unlock()
	if to = m.Max(to); to != m.Marks && m.risen != nil {
		close(m.risen)
		m.risen = nil
	}
	m.Marks = to
	return m.Marks
}

func (m *marks) note(kind payload.Kind, seq int64) {
	if kind == payload.KindClaimLink {
		m.raise(Marks{Payout: seq})
	} else {
		m.raise(Marks{Payment: seq})
	}
}

// Seen returns the marks that this process knows of.
func (db *DB) Seen() Marks { return db.seen.raise(Marks{}) }

// NextEvent is closed once there may be a new event: at once if this process
// commits it, and otherwise at the next Check. Take it before reading the feed.
func (db *DB) NextEvent() <-chan struct{} {
	db.seen.mu.Lock()
	defer db.seen.mu.Unlock()
	if db.seen.risen == nil {
		db.seen.risen = make(chan struct{})
	}
	return db.seen.risen
}

// Remember adds marks that were kept elsewhere.
func (db *DB) Remember(m Marks) { db.seen.raise(m) }

// Rewind is a row of allscale.rewinds.
type Rewind struct {
	TableName    string    `json:"table_name"`
	ResumedAbove int64     `json:"resumed_above"`
	LastKept     int64     `json:"last_kept"`
	LastSeen     int64     `json:"last_seen"`
	NoticedAt    time.Time `json:"noticed_at"`
}

func (r Rewind) String() string {
	if r.LastSeen == r.LastKept {
		return fmt.Sprintf("allscale.%s ended at seq %d, and new rows start above %d", r.TableName, r.LastKept, r.ResumedAbove)
	}
	return fmt.Sprintf("allscale.%s had reached seq %d but ended at %d, and new rows start above %d", r.TableName, r.LastSeen, r.LastKept, r.ResumedAbove)
}

// ResumeAbove is for a database that is known to have gone back. It leaves a
// wide gap above both the given marks and the tables' own rows.
func (db *DB) ResumeAbove(ctx context.Context, m Marks) (rewinds []Rewind, err error) {
	err = pgx.BeginTxFunc(ctx, db.writes, readCommitted, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, orderingLock); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `
			SELECT allscale.resume_above(table_name, greatest(seen, taken))
			FROM allscale.counters JOIN (VALUES ('payments', $1::bigint), ('claim_link_events', $2)) given (table_name, seen) USING (table_name)`,
			m.Payment, m.Payout)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, `SELECT * FROM allscale.rewinds WHERE noticed_at = now() ORDER BY table_name DESC`)
		rewinds, err = pgx.CollectRows(rows, pgx.RowToStructByName[Rewind])
		return err
	})
	return rewinds, err
}
