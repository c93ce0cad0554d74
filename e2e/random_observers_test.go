//go:build slow

package e2e

// Those who watch a random history from outside, and what is left at its end.

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// mood is how the shop answers.
type mood int32

const (
	moody mood = iota // it refuses now and then
	refusing
	hanging
	willing
)

func (m mood) String() string { return []string{"moody", "refusing", "hanging", "willing"}[m] }

var markPattern = regexp.MustCompile(`zz(tx\w+?)zz`)

func marksIn(text string) (marks []string) {
	for _, match := range markPattern.FindAllStringSubmatch(text, -1) {
		marks = append(marks, match[1])
	}
	return slices.Compact(marks)
}

func (o *randomRun) readEvent(raw []byte) history.Event {
	var e struct {
		ID, Type string
		Seq      int64
		Data     struct {
			Checkout  string `json:"checkout_intent_id"`
			Order     string `json:"order_id"`
			MatchedBy string `json:"matched_by"`
			Match     string
			Seq       int64
		}
	}
	assert.NoError(o.t, json.Unmarshal(raw, &e))
	return history.Event{
		ID: e.ID, Type: e.Type, Seq: e.Seq, Checkout: e.Data.Checkout, Order: e.Data.Order,
		Match: e.Data.Match, MatchedBy: e.Data.MatchedBy, PaymentSeq: e.Data.Seq, Marks: marksIn(string(raw)),
	}
}

func (o *randomRun) answerAsTheShop(e event, w http.ResponseWriter, r *http.Request) int {
	now := mood(o.mood.Load())
	signedAt, _ := strconv.ParseInt(r.Header.Get("Webhook-Timestamp"), 10, 64)
	s := history.Sighting{
		Span: history.Span{Begin: time.Unix(signedAt, 0).Sub(o.began), End: o.now()}, Event: o.readEvent(e.raw), By: history.Shop,
		Refused:     now == refusing || now == hanging || now == moody && rand.IntN(30) == 0,
		FromRelease: r.Header.Get("Accept") == "", // which it never sent
	}
	o.note(func(h *history.History) { h.Sightings = append(h.Sightings, s) })
	switch {
	case now == hanging:
		<-r.Context().Done()
	case s.Refused:
		http.Error(w, "no such customer: "+markPattern.FindString(string(e.raw)), http.StatusInternalServerError)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
	return 0
}

const eventsAfter = `
	SELECT json_build_object('id', id, 'seq', seq, 'type', type, 'data', data) FROM allscale.events WHERE seq > $1 ORDER BY seq`

func (o *randomRun) startReaders() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	o.stopReaders = func() { cancel(); running.Wait() }
	o.t.Cleanup(o.stopReaders)
	o.cursors = map[history.Observer]*atomic.Int64{}
	for reader, read := range map[history.Observer]func(after int64) []json.RawMessage{
		history.SQLReader: func(after int64) []json.RawMessage {
			return look(o, pgx.RowTo[json.RawMessage], eventsAfter+` LIMIT 500`, after)
		},
		history.PaymentsReader: func(after int64) []json.RawMessage {
			return look(o, pgx.RowTo[json.RawMessage], `
				SELECT json_build_object('seq', seq, 'data', p) FROM allscale.payments p WHERE seq > $1 ORDER BY seq LIMIT 500`, after)
		},
		history.PullReader: func(after int64) []json.RawMessage {
			var page struct{ Events []json.RawMessage }
			reply, _ := o.askAPI(http.MethodGet, fmt.Sprint("/v1/events?wait=1&after=", after), "")
			_ = json.Unmarshal(reply.Body, &page) // whatever is no page is no events
			return page.Events
		},
	} {
		cursor := new(atomic.Int64)
		o.cursors[reader] = cursor
		running.Go(func() {
			for ctx.Err() == nil {
				begin := o.now()
				for _, raw := range read(cursor.Load()) {
					s := history.Sighting{Span: history.Span{Begin: begin, End: o.now()}, Event: o.readEvent(raw), By: reader}
					o.note(func(h *history.History) { h.Sightings = append(h.Sightings, s) })
					cursor.Store(s.Seq)
				}
				time.Sleep(30 * time.Millisecond)
			}
		})
	}
}

// settle waits until the receiver has nothing left to do. It only lets time pass more
// quickly, for checks and retries that are due later. If that fails, the history is still judged.
func (o *randomRun) settle() {
	o.mood.Store(int32(willing))
	assert.EventuallyWithT(o.t, func(t *assert.CollectT) {
		_, err := o.pg.Exec(context.Background(), `
			UPDATE allscale.checkout_intents SET next_check_at = now()
			WHERE (checkout_intent_id, store) IN (
				SELECT checkout_intent_id, store FROM allscale.checkout_intents WHERE next_check_at > now() FOR UPDATE SKIP LOCKED);
			UPDATE allscale.parked_events SET next_attempt_at = now() WHERE next_attempt_at > now()`)
		require.NoError(t, err)
		require.Zero(t, o.rescueDepth(t), "rescued webhooks")
		require.Empty(t, o.pg.Rows(t, `
			SELECT 'a watch of ' || checkout_intent_id FROM allscale.checkout_intents WHERE end_reason IS NULL
			UNION ALL SELECT 'a new registration' FROM allscale.new_registrations
			UNION ALL SELECT 'payments to review' FROM allscale.cursors WHERE task = 'unregistered_payments' AND seq < (SELECT max(seq) FROM allscale.payments)
			UNION ALL SELECT 'events to send' FROM allscale.destinations WHERE cursor < (SELECT max(seq) FROM allscale.events)
			UNION ALL SELECT 'a parked event' FROM allscale.parked_events WHERE next_attempt_at IS NOT NULL
			UNION ALL SELECT 'the reader by pull' FROM allscale.events WHERE seq > $1
			UNION ALL SELECT 'the reader by SQL' FROM allscale.events WHERE seq > $2
			UNION ALL SELECT 'the reader of payments' FROM allscale.payments WHERE seq > $3 LIMIT 5`,
			o.cursors[history.PullReader].Load(), o.cursors[history.SQLReader].Load(), o.cursors[history.PaymentsReader].Load()))
	}, 2*time.Minute, 500*time.Millisecond)
}

func all[T any](o *randomRun, scan pgx.RowToFunc[T], sql string, args ...any) []T {
	rows, _ := o.pg.Query(context.Background(), sql, args...)
	found, err := pgx.CollectRows(rows, scan)
	require.NoError(o.t, err)
	return found
}

// end stops everything, and reads the tables.
func (o *randomRun) end() *history.History {
	o.stopReaders()
	final := history.Final{
		PersonIsNeeded: o.start("status").wait() == 2,
		Rows: all(o, pgx.RowToStructByPos[history.Row], `
			SELECT seq, amount_cents, coalesce(transaction_id, ''), checkout_intent_id, chain_id <> 137, source = 'api'
			FROM allscale.payments ORDER BY seq`),
		Cases: all(o, pgx.RowToStructByPos[history.Case], `
			SELECT kind, coalesce(checkout_intent_id, ''), coalesce(payment_seq, 0), coalesce(resolution, ''), coalesce(closed_by, '') FROM allscale.cases ORDER BY id`),
		Bodies:     all(o, pgx.RowToStructByPos[history.Body], `SELECT webhook_id, left(encode(sha256(body), 'hex'), 16) FROM allscale.deliveries`),
		Registered: all(o, pgx.RowTo[string], `SELECT checkout_intent_id FROM allscale.registrations`),
		Payouts:    all(o, pgx.RowTo[string], `SELECT webhook_id FROM allscale.claim_link_events`),
		Dismissed:  all(o, pgx.RowTo[int64], `SELECT seq FROM allscale.parked_events WHERE next_attempt_at IS NULL`),
		Traces:     tracesIn(testenv.PostgresTool(o.t, "pg_dump", "--data-only", o.pg.URL())),
	}
	for _, raw := range all(o, pgx.RowTo[[]byte], eventsAfter, 0) {
		final.Events = append(final.Events, o.readEvent(raw))
	}
	var whole history.History
	o.note(func(h *history.History) { whole = *h })
	whole.Final = final
	if o.release == beforeCases {
		whole.Faults = append(whole.Faults, history.Fault{Span: history.Span{End: o.now()}, Kind: history.Mixed})
	}
	return &whole
}

var bytesInADump = regexp.MustCompile(`\\x([0-9a-f]+)`)

func tracesIn(dump string) (traces []history.Trace) {
	var table string
	for line := range strings.Lines(dump) {
		if rest, found := strings.CutPrefix(line, "COPY allscale."); found {
			table, _, _ = strings.Cut(rest, " ")
		}
		for _, match := range bytesInADump.FindAllStringSubmatch(line, -1) {
			decoded, _ := hex.DecodeString(match[1])
			line += string(decoded)
		}
		for _, mark := range marksIn(line) {
			traces = append(traces, history.Trace{Mark: mark, Table: table})
		}
	}
	return traces
}
