// Package feed reads the events, and keeps how far each destination has come in them.
package feed

import (
	"context"
	"encoding/json"
	"strconv"
	"sync"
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

// AppendJSON appends the event as JSON, in the one form that all readers get. Data is JSON that Postgres wrote, so it
// is copied without being parsed.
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
type Reader struct {
	db *store.DB

	mu   sync.Mutex
	gaps map[string]gap // by store
}

// gap is a stretch of the feed in which one store has no event. Remembering it saves a quiet store's shop from reading
// through the other stores' events again at each poll.
type gap struct {
	after, upTo int64
	foundAt     time.Time
}

// gapLasts is how long a gap is trusted. It is short, since rows may have been put back into the gap by hand.
const gapLasts = time.Minute

// NewReader returns a Reader that uses db.
func NewReader(db *store.DB) *Reader { return &Reader{db: db, gaps: map[string]gap{}} }

// NextEvent returns a channel that is closed once there may be a new event: at once if this process commits the event,
// and otherwise at the next health check. Call it before reading the feed, so as to miss no event in between.
func (r *Reader) NextEvent() <-chan struct{} { return r.db.Seen.Risen() }

// Events returns the first events after a seq: at most limit, and fewer if they are large.
// With a store's name, it returns only that store's.
func (r *Reader) Events(ctx context.Context, storeName string, after int64, limit int) (events []Event, err error) {
	if storeName != "" {
		after, err = r.skipOthers(ctx, storeName, after)
		if err != nil {
			return nil, err
		}
	}
	var event Event
	err = readPage(ctx, r.db, `
		SELECT id, seq, type, created_at, store, data FROM allscale.feed
		WHERE seq > @after AND @store IN ('', store) ORDER BY seq LIMIT @limit`,
		store.Args{"store": storeName, "after": after, "limit": limit}, &event, func() { events = append(events, event) })
	return events, err
}

// skipOthers returns the seq just before a store's next event, or the feed's last if there is none.
func (r *Reader) skipOthers(ctx context.Context, storeName string, after int64) (int64, error) {
	r.mu.Lock()
	known := r.gaps[storeName]
	r.mu.Unlock()
	if after < known.after || after > known.upTo || time.Since(known.foundAt) > gapLasts {
		known = gap{after: after, upTo: after, foundAt: time.Now()}
	}
	var err error
	known.upTo, err = store.Value[int64](ctx, r.db.General, `
		SELECT coalesce(
			(SELECT seq - 1 FROM allscale.feed WHERE seq > @after AND store || '' = @store ORDER BY seq LIMIT 1),
			(SELECT seq FROM allscale.feed WHERE seq > @after ORDER BY seq DESC LIMIT 1), @after)`,
		store.Args{"store": storeName, "after": known.upTo}, store.NoJIT, store.NoBitmapScans)
	if err != nil {
		return 0, err
	}
	if known.upTo > after {
		r.MarkSeen(known.upTo) // otherwise a database that went back could put an event of this store in the gap
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.gaps[storeName] = known
	return known.upTo, nil
}

// HasReached reports whether this database's feed has ever got as far as seq, even if a restore has since taken it
// back.
func (r *Reader) HasReached(ctx context.Context, seq int64) (bool, error) {
	if seq <= r.db.Seen.Marks().Payment {
		return true, nil
	}
	return store.Value[bool](ctx, r.db.General, `
		SELECT @seq::bigint <= greatest(taken, drawn) FROM allscale.counters WHERE table_name = 'payments'`, store.Args{"seq": seq})
}

// MarkSeen notes that a shop has seen a seq, which must therefore never be drawn again.
func (r *Reader) MarkSeen(seq int64) { r.db.Seen.Raise(store.Marks{Payment: seq}) }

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
