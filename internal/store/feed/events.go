// Package feed reads the events, and keeps how far each destination has come in them.
package feed

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/allscalereceiver/allscale-receiver/internal/store"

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

// A page ends with the event that takes it past this many bytes.
const maxPageBytes = 1 << 20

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

// Reader follows the feed.
type Reader struct{ db *store.DB }

// NewReader asks nothing of the database.
func NewReader(db *store.DB) *Reader { return &Reader{db} }

// NextEvent is closed once there may be a new event: at once if this process
// commits it, and otherwise at the next health check. Take it before reading.
func (r *Reader) NextEvent() <-chan struct{} { return r.db.Seen.Risen() }

// Events returns the first events after a seq: at most limit, and fewer if they are large.
func (r *Reader) Events(ctx context.Context, after int64, limit int) (events []Event, err error) {
	var event Event
	err = readPage(ctx, r.db, `
		SELECT id, seq, type, created_at, store, data FROM allscale.feed WHERE seq > @after ORDER BY seq LIMIT @limit`,
		store.Args{"after": after, "limit": limit}, &event, func() { events = append(events, event) })
	return events, err
}

// GivenOut notes that a shop has seen a seq, which must therefore never be drawn again.
func (r *Reader) GivenOut(seq int64) { r.db.Seen.Raise(store.Marks{Payment: seq}) }

// readPage scans each row into event, and into more if it has further columns,
// and then calls keep. It stops at maxPageBytes.
func readPage(ctx context.Context, db *store.DB, sql string, args store.Args, event *Event, keep func(), more ...any) error {
	fields := append([]any{&event.ID, &event.Seq, &event.Type, &event.CreatedAt, &event.Store, (*[]byte)(&event.Data)}, more...)
	return store.Read(ctx, db.General, sql, args, func(rows pgx.Rows) error {
		size := 0
		for size < maxPageBytes && rows.Next() {
			if err := rows.Scan(fields...); err != nil {
				return err
			}
			size += len(event.Data)
			keep()
		}
		return rows.Err()
	}, store.NoJIT, store.NoBitmapScans)
}
