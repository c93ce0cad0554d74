package store

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/jackc/pgx/v5"
)

// Event is a row of allscale.events.
type Event struct {
	ID        string          `json:"id"`
	Seq       int64           `json:"seq"`
	Type      string          `json:"type"`
	CreatedAt time.Time       `json:"timestamp"`
	Store     string          `json:"store"`
	Data      json.RawMessage `json:"data"`
}

const (
	eventColumns = `id, seq, type, created_at, store, data`
	selectEvents = `SELECT ` + eventColumns + ` FROM allscale.feed `

	// A page ends with the event that takes it past this many bytes.
	maxPageBytes = 1 << 20
)

// AppendJSON writes the event as every way out shows it. Data is Postgres's own
// JSON, and is not read again.
func (e Event) AppendJSON(out []byte) []byte {
	quote := func(out []byte, text string) []byte {
		out, _ = jsontext.AppendQuote(out, text) // Postgres's text is valid UTF-8
		return out
	}
	out = quote(append(out, `{"id":`...), e.ID)
	out = strconv.AppendInt(append(out, `,"seq":`...), e.Seq, 10)
	out = quote(append(out, `,"type":`...), e.Type)
	out = e.CreatedAt.AppendFormat(append(out, `,"timestamp":"`...), time.RFC3339Nano)
	out = quote(append(out, `","store":`...), e.Store)
	return append(append(append(out, `,"data":`...), e.Data...), '}')
}

// MarshalJSON implements json.Marshaler.
func (e Event) MarshalJSON() ([]byte, error) { return e.AppendJSON(nil), nil }

func (e *Event) fields() []any {
	return []any{&e.ID, &e.Seq, &e.Type, &e.CreatedAt, &e.Store, (*[]byte)(&e.Data)}
}

// Events returns the first events after a seq: at most limit, and fewer if they are large.
func (db *DB) Events(ctx context.Context, after int64, limit int) ([]Event, error) {
	return readFeed(ctx, db, func(e *Event) (*Event, []any) { return e, e.fields() }, selectEvents+`WHERE seq > $1 ORDER BY seq LIMIT $2`, after, limit)
}

// Until a table has been analysed, the planner takes each event's look-up by intent for one of thousands of rows.
const feedSettings = noJIT + `, set_config('enable_bitmapscan', 'off', true)`

// readFeed reads rows that each hold an event, within maxPageBytes.
func readFeed[T any](ctx context.Context, db *DB, parts func(*T) (event *Event, fields []any), sql string, args ...any) ([]T, error) {
	return queryUnder(ctx, db, feedSettings, func(rows pgx.Rows) (found []T, err error) {
		var row T
		event, fields := parts(&row)
		for size := 0; size < maxPageBytes && rows.Next(); size += len(event.Data) {
			if err := rows.Scan(fields...); err != nil {
				return nil, err
			}
			found = append(found, row)
		}
		rows.Close()
		return found, rows.Err()
	}, sql, args...)
}

// SeqBefore returns the highest seq such that every event since a moment is above it.
func (db *DB) SeqBefore(ctx context.Context, moment time.Time) (seq int64, err error) {
	err = db.reads.QueryRow(ctx, `
		SELECT coalesce((SELECT min(seq + 0) - 1 FROM allscale.feed WHERE created_at >= $1), (SELECT max(seq) FROM allscale.feed), 0)`, moment).Scan(&seq)
	return seq, err
}
