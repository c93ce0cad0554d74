//go:build slow

package e2e

// The end of a random history: the wait until all is quiet, and what is left then.

import (
	"context"
	"encoding/csv"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// Not all that the receiver has yet to do can be seen from outside, such as asking AllScale again after the grace time.
// So a history that fails is settled and judged this often. Waiting mends only what was late.
const (
	judgings        = 5
	betweenJudgings = 2 * time.Second
)

func (o *randomRun) end() (h *history.History, violations []history.Violation) {
	o.mood.Store(int32(willing))
	for judging := 1; ; judging++ {
		settled := o.settle(time.Now())
		final := o.readFinal()
		h = o.copyOfHistory()
		h.Final = final
		if o.release == beforeCases {
			h.Faults = append(h.Faults, history.Fault{Span: history.Span{End: o.now()}, Kind: history.Mixed})
		}
		violations = history.Judge(h)
		if len(violations) == 0 || !settled || judging == judgings {
			return h, violations
		}
		o.t.Logf("judging again, since %s: %s", violations[0].Checkout, violations[0].Text)
		time.Sleep(betweenJudgings)
	}
}

func (o *randomRun) copyOfHistory() (h *history.History) {
	var text []byte
	var err error
	o.note(func(h *history.History) { text, err = json.Marshal(h) })
	require.NoError(o.t, err)
	require.NoError(o.t, json.Unmarshal(text, &h))
	return h
}

// settle waits until the receiver and the person have nothing left to do, and each watch has been checked since a moment.
// It only lets time pass more quickly, for checks and retries that are due later. If it fails, the history is still judged.
func (o *randomRun) settle(since time.Time) bool {
	return assert.EventuallyWithT(o.t, func(t *assert.CollectT) {
		_, err := o.pg.Exec(context.Background(), `
			UPDATE allscale.checkout_intents SET next_check_at = now()
			WHERE (checkout_intent_id, store) IN (
				SELECT checkout_intent_id, store FROM allscale.checkout_intents
				WHERE next_check_at > now() AND (checked_at > now() - interval '2 s') IS NOT TRUE FOR UPDATE SKIP LOCKED);
			UPDATE allscale.parked_events SET next_attempt_at = now() WHERE next_attempt_at > now()`)
		require.NoError(t, err)
		require.Zero(t, o.rescueDepth(t), "rescued webhooks")
		require.Zero(t, o.person.busy.Load(), "the person's errands")
		require.Empty(t, o.pg.Rows(t, `
			SELECT 'a watch of ' || checkout_intent_id FROM allscale.checkout_intents i
			WHERE end_reason IS NULL AND last_error IS NULL AND (
				(checked_at > $4) IS NOT TRUE
				OR status = 20 AND NOT EXISTS (SELECT FROM allscale.payments p WHERE p.checkout_intent_id = i.checkout_intent_id))
			UNION ALL SELECT 'a new registration' FROM allscale.new_registrations
			UNION ALL SELECT 'a new decline' FROM allscale.new_declines
			UNION ALL SELECT 'payments to review' FROM allscale.cursors WHERE task = 'unregistered_payments' AND seq < (SELECT max(seq) FROM allscale.payments)
			UNION ALL SELECT 'a case to tell' FROM allscale.cases WHERE closed_at IS NULL AND NOT told
			UNION ALL SELECT 'events to send' FROM allscale.destinations WHERE cursor < (SELECT max(seq) FROM allscale.events)
			UNION ALL SELECT 'a parked event' FROM allscale.parked_events WHERE next_attempt_at IS NOT NULL
			UNION ALL SELECT 'the reader by pull' FROM allscale.events WHERE seq > $1
			UNION ALL SELECT 'the reader by SQL' FROM allscale.events WHERE seq > $2
			UNION ALL SELECT 'the reader of payments' FROM allscale.payments WHERE seq > $3 LIMIT 5`,
			o.cursors[history.PullReader].Load(), o.cursors[history.SQLReader].Load(), o.cursors[history.PaymentsReader].Load(), since))
	}, 2*time.Minute, 500*time.Millisecond)
}

func all[T any](o *randomRun, scan pgx.RowToFunc[T], sql string, args ...any) []T {
	rows, _ := o.pg.Query(context.Background(), sql, args...)
	found, err := pgx.CollectRows(rows, scan)
	require.NoError(o.t, err)
	return found
}

func (o *randomRun) readFinal() history.Final {
	final := history.Final{
		PersonIsNeeded: o.start("status").wait() == 2,
		Totals:         o.readReport(),
		PaidOrders:     o.readPaidOrders(),
		RedisWasLate:   o.readLateRescues(),
		Rows: all(o, pgx.RowToStructByPos[history.Row], `
			SELECT seq, amount_cents, coalesce(transaction_id, ''), checkout_intent_id, chain_id <> 137, source = 'api'
			FROM allscale.payments ORDER BY seq`),
		Cases: all(o, pgx.RowToStructByPos[history.Case], `
			SELECT id, kind, coalesce(checkout_intent_id, ''), coalesce(order_id, ''), coalesce(payment_seq, 0),
			       coalesce(resolution, ''), coalesce(closed_by, ''), opened_at - $1,
			       greatest(opened_at, (SELECT max(reopened_at) FROM allscale.reopenings WHERE case_id = c.id AND reopened_by IS NULL)) - $1
			FROM allscale.cases c ORDER BY id`, o.began),
		Reopenings: all(o, pgx.RowToStructByPos[history.Reopening], `
			SELECT case_id, coalesce(closed_by, ''), coalesce(reopened_by, '') FROM allscale.reopenings`),
		Refunds: all(o, pgx.RowToStructByPos[history.RefundRow], `
			SELECT id, coalesce(payment_seq, 0), coalesce(amount_coins * 100, 0)::bigint, coalesce(voids, 0), checkout_intent_id, recorded_by
			FROM allscale.refunds ORDER BY id`),
		Bodies:     all(o, pgx.RowToStructByPos[history.Body], `SELECT webhook_id, left(encode(sha256(body), 'hex'), 16) FROM allscale.deliveries`),
		Registered: all(o, pgx.RowTo[string], `SELECT checkout_intent_id FROM allscale.registrations`),
		Payouts:    all(o, pgx.RowTo[string], `SELECT webhook_id FROM allscale.claim_link_events`),
		Dismissed:  all(o, pgx.RowTo[int64], `SELECT seq FROM allscale.parked_events WHERE next_attempt_at IS NULL`),
		Traces:     tracesIn(testenv.PostgresTool(o.t, "pg_dump", "--data-only", o.pg.URL())),
	}
	for _, raw := range all(o, pgx.RowTo[[]byte], eventsAfter, 0) {
		final.Events = append(final.Events, o.readEvent(raw))
	}
	return final
}

var lateRescue = regexp.MustCompile(`"webhook_id":"([^"]+)".*NOT KEPT: .*rescue: .*(?:i/o timeout|deadline exceeded)`)

// readLateRescues finds where a busy machine has made Redis count as away, with no fault of the script's.
func (o *randomRun) readLateRescues() (webhookIDs []string) {
	for _, log := range o.logs {
		for _, found := range lateRescue.FindAllStringSubmatch(log.String(), -1) {
			webhookIDs = append(webhookIDs, found[1])
		}
	}
	return webhookIDs
}

// reportedColumns are those of each section that the ledger can tell.
var reportedColumns = map[string][]string{
	"payments": {"count", "amount", "fee", "net", "overpaid"},
	"prices":   {"amount"},
	"payouts":  {"count"},
	"refunded": {"amount"},
	"open":     {"amount"},
}

func (o *randomRun) readReport() (totals []history.Total) {
	rows, err := csv.NewReader(strings.NewReader(o.ok("report", "--since=2000-01-01", "--test", "--format=csv"))).ReadAll()
	require.NoError(o.t, err)
	for _, row := range rows[1:] {
		cell := func(column string) string { return row[slices.Index(rows[0], column)] }
		for _, column := range reportedColumns[cell("section")] {
			if cell(column) == "" {
				continue
			}
			value := decimal.RequireFromString(cell(column))
			if column != "count" {
				value = value.Shift(2)
			}
			require.True(o.t, value.IsInteger(), "%v has a fraction of a cent", row)
			figure := history.Figure{Section: cell("section"), Column: column, Test: cell("test") == "true"}
			totals = append(totals, history.Total{Figure: figure, Value: value.IntPart()})
		}
	}
	return totals
}

func (o *randomRun) readPaidOrders() (paid []string) {
	withBearer := header("Authorization", "Bearer "+apiToken)
	for id := range o.orders {
		reply := get(o.t, o.replicas[0].Load().public+"/v1/orders/default?test=false&order_id="+id, withBearer)
		require.Contains(o.t, []int{http.StatusOK, http.StatusNotFound}, reply.Status)
		var order struct{ Paid bool }
		require.NoError(o.t, json.Unmarshal(reply.Body, &order))
		if order.Paid {
			paid = append(paid, id)
		}
	}
	return paid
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
