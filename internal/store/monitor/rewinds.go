package monitor

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Rewind is a row of allscale.rewinds: one time that a table was found to have gone back, as after a restore.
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

// ResumeAbove advances the sequences of a database that is known to have gone back, and returns the rewinds that it
// noted. New seqs start far above the given marks, the marks that this process has seen, and the tables' own rows.
func (m *Monitor) ResumeAbove(ctx context.Context, given store.Marks) (rewinds []Rewind, err error) {
	marks := m.Seen().Max(given)
	err = store.Transact(ctx, m.db.Recording, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, store.OrderingLock); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `
			SELECT allscale.resume_above(table_name, greatest(seen, taken))
			FROM allscale.counters
			JOIN (VALUES ('payments', $1::bigint), ('claim_link_events', $2)) given (table_name, seen) USING (table_name)`,
			marks.Payment, marks.Payout)
		if err != nil {
			return err
		}
		rewinds, err = store.All[Rewind](ctx, tx, `SELECT * FROM allscale.rewinds WHERE noticed_at = now() ORDER BY table_name DESC`, nil)
		return err
	})
	return rewinds, err
}
