package record_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv/property"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const conflict = "quarantined payment_conflict"

func TestIdempotency(t *testing.T) {
	db, pg := storetest.SetUp(t)
	const price = `,"amount_cents":500,"currency":1`
	first := storetest.Payment("w", "t", "i", "5.000", price)
	otherStore := first
	otherStore.Store = "second"
	otherCoin := storetest.Arrival(payload.KindPayment, "w", []byte(strings.Replace(string(first.Body), "USDT", "USDC", 1)))

	for _, step := range []struct {
		want string
		record.Arrival
	}{
		{"ignored status 10", storetest.Payment("w", "t", "i", "5.000", price+`,"status":10`)},
		{"stored", first},
		{"duplicate", first},
		{"duplicate", storetest.Payment("w", "t", "i", "5.0", price+`,"tx_hash":"0xother"`)},
		{"duplicate", storetest.Payment("resent", "t", "i", "5.000", price)},
		{conflict, storetest.Payment("w", "other", "i", "5.000", price)},
		{conflict, storetest.Payment("w", "t", "other", "5.000", price)},
		{conflict, storetest.Payment("resent-2", "t", "i", "5.001", price)},
		{conflict, storetest.Payment("w", "t", "i", "5.000", `,"amount_cents":501,"currency":1`)},
		{conflict, storetest.Payment("w", "t", "i", "5.000", `,"amount_cents":500,"currency":44`)},
		{conflict, storetest.Payment("w", "t", "i", "5.000", ``)},
		{conflict, otherCoin},
		{"stored", storetest.Payment("w2", "t2", "i", "5.000", price)}, // an intent is not unique
		{"stored", otherStore},
	} {
		require.Equal(t, []string{step.want}, db.Commit(t, step.Arrival), string(step.Body))
	}
	require.Equal(t, []string{"default|w|5.000|500", "default|w2|5.000|500", "second|w|5.000|500"},
		pg.Rows(t, `SELECT store, webhook_id, amount_coins, amount_cents FROM allscale.payments ORDER BY seq`))
	require.Equal(t, "13", pg.Text(t, `SELECT count(*) FROM allscale.deliveries`), "one for each distinct body")
}

// A batch takes a shortcut for new payments, so it is checked against a model
// that takes arrivals one by one.
func TestAnyOrderAndGroupingOfDuplicatesLeavesOneRow(t *testing.T) {
	db, pg := storetest.SetUp(t)
	type sent struct{ webhook, transaction, amount, spacing int }
	small := rapid.IntRange(0, 2)
	anySent := rapid.Custom(func(t *rapid.T) sent {
		return sent{small.Draw(t, "webhook"), small.Draw(t, "transaction"), small.Draw(t, "amount") / 2, small.Draw(t, "spacing")}
	})
	var run int
	property.Check(t, func(t *rapid.T) {
		run++
		name := fmt.Sprint("run", run)
		byWebhook := map[int]sent{}
		byTransaction := map[int]sent{}
		bodies := map[sent]bool{}
		for _, group := range rapid.SliceOfN(rapid.SliceOfN(anySent, 1, 6), 1, 4).Draw(t, "batches") {
			var arrivals []record.Arrival
			var want []string
			for _, s := range group {
				a := storetest.Payment(fmt.Sprint("w", s.webhook), fmt.Sprint("t", s.transaction), fmt.Sprint("i", s.transaction), fmt.Sprint(s.amount), strings.Repeat(" ", s.spacing))
				a.Store = name
				bodies[s] = true
				known, seen := byTransaction[s.transaction]
				_, idTaken := byWebhook[s.webhook]
				outcome := conflict
				if seen && known.amount == s.amount {
					outcome = "duplicate"
				} else if !seen && !idTaken {
					outcome = "stored"
					byWebhook[s.webhook] = s
					byTransaction[s.transaction] = s
				}
				arrivals = append(arrivals, a)
				want = append(want, outcome)
			}
			require.Equal(t, want, db.Commit(t, arrivals...))
		}
		require.Equal(t, fmt.Sprintf("%d|%d|%[1]d", len(byTransaction), len(bodies)), pg.Text(t, `
			SELECT (SELECT count(*) FROM allscale.payments WHERE store = $1), count(*), count(*) FILTER (WHERE outcome = 'stored')
			FROM allscale.deliveries WHERE store = $1`, name))
	})
}

func TestTheShortcutWritesTheSameRowsAsTheLongWay(t *testing.T) {
	db, pg := storetest.SetUp(t)
	body, err := sample.Set(sample.Payment(), "order_id", `"a\u0000b"`)
	require.NoError(t, err)
	short := storetest.Arrival(payload.KindPayment, sample.WebhookID(body), body)
	long := short
	long.Store = "second" // the same ids earlier in a batch send it the long way
	require.Equal(t, []string{"stored", "stored"}, db.Commit(t, short, long))

	for _, row := range []string{`to_jsonb(t) - 'seq' - 'store' FROM allscale.payments t`, `to_jsonb(t) - 'id' - 'event_seq' - 'store' FROM allscale.deliveries t`} {
		require.Len(t, pg.Rows(t, `SELECT DISTINCT `+row), 1)
	}
	require.Empty(t, pg.Rows(t, `SELECT key FROM allscale.payments p, jsonb_each(to_jsonb(p)) WHERE value IN ('null', '[]')`), "every column is exercised")
}

func TestAnyAmountSurvivesToPostgresAndBack(t *testing.T) {
	db, _ := storetest.SetUp(t)
	var n int
	property.Check(t, func(t *rapid.T) {
		n++
		amount := rapid.StringMatching(`(0|[1-9][0-9]{0,77})(\.[0-9]{1,78})?`).Draw(t, "amount")
		id := fmt.Sprint(n)
		cents := rapid.Int64Min(0).Draw(t, "cents")
		db.Commit(t, storetest.Payment(id, id, id, amount, fmt.Sprintf(`,"amount_cents":%d`, cents)))
		stored, err := db.Payments(context.Background(), backoffice.Filter{IntentID: id}, 2)
		require.NoError(t, err)
		require.Len(t, stored, 1)
		require.Equal(t, amount, stored[0].AmountCoins)
		require.Equal(t, cents, *stored[0].AmountCents)
	})
}

func TestOneOddRowNeverFailsItsNeighbours(t *testing.T) {
	t.Parallel()
	pg := testenv.NewDatabase(t, "ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
	db := storetest.Prepared(t, pg)
	pg.Run(t, `ALTER TABLE allscale.payments ADD CHECK (order_id <> 'refused')`)

	results := db.Record(storetest.Numbered(1, ""), storetest.Numbered(2, `,"order_id":"refused"`), storetest.Numbered(3, ""), storetest.Numbered(4, `,"user_name":"测试"`), storetest.Numbered(5, ""))
	require.ErrorContains(t, results[1].Err, "check constraint", "a local rule may be lifted, so this is one to try again")
	require.Equal(t, "invalid_payload: body has a value that Postgres refuses (SQLSTATE 22P05)", results[3].Value.Reason)
	require.Equal(t, []string{"w1|stored", "w3|stored", "w4|quarantined", "w5|stored"},
		pg.Rows(t, `SELECT webhook_id, outcome FROM allscale.deliveries ORDER BY id`))
}

// Reading one of these bodies again for each repeated key would hold the ordering lock for seconds.
func TestBodiesThatRepeatAKeyAreQuarantinedLikeAnyOther(t *testing.T) {
	db, pg := storetest.SetUp(t)
	var arrivals []record.Arrival
	for n := range 40 {
		body := `{"all_scale_checkout_intent_id":"i\u00e9"` + strings.Repeat(`,"order_id":1`, 5000) + `}`
		arrivals = append(arrivals, storetest.Arrival(payload.KindPayment, fmt.Sprint("w", n), []byte(body)))
	}
	db.Commit(t, arrivals...)
	require.Equal(t, "quarantined|1|ié|40", pg.Text(t, `SELECT kind, order_id, checkout_intent_id, count(*) FROM allscale.cases GROUP BY 1, 2, 3`))
}

func TestAFailedCommitIsNoSuccess(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'refused at commit'; END $$;
		CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON allscale.payments INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse()`)
	require.ErrorContains(t, db.Record(storetest.Numbered(1, ""))[0].Err, "refused at commit")
}

func TestEachCommitThatAddsPaymentsNotifiesOnce(t *testing.T) {
	db, pg := storetest.SetUp(t)
	listener, err := pgx.Connect(t.Context(), pg.URL())
	require.NoError(t, err)
	defer listener.Close(t.Context())
	_, err = listener.Exec(t.Context(), `LISTEN allscale_payments`)
	require.NoError(t, err)

	db.Commit(t, storetest.Numbered(1, ""), storetest.Numbered(2, ""), storetest.Payment("w3", "t3", "i1", "1", ""))
	db.Commit(t, storetest.Numbered(1, ""), storetest.Numbered(4, `,"status":1`))
	db.Commit(t, storetest.Numbered(4, ""))
	pg.Run(t, `NOTIFY allscale_payments, 'end'`)

	for _, want := range []string{"", "", "end"} {
		notification, err := listener.WaitForNotification(t.Context())
		require.NoError(t, err)
		require.Equal(t, want, notification.Payload)
	}
}

func TestAReaderFollowingSeqMissesNothing(t *testing.T) {
	t.Parallel()
	pg := testenv.NewDatabase(t)
	// Under this default a snapshot would be taken before the lock.
	pg.Run(t, `ALTER DATABASE `+pg.Name+` SET default_transaction_isolation = 'repeatable read'`)
	replicas := []*storetest.Replica{storetest.Prepared(t, pg), storetest.Prepared(t, pg), storetest.Prepared(t, pg)}
	// Uneven commits: without the lock, a later seq would become visible first.
	pg.Run(t, `
		CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.02); RETURN NULL; END $$;
		CREATE TRIGGER dawdle AFTER INSERT ON allscale.payments FOR EACH ROW WHEN (NEW.seq % 10 = 0) EXECUTE FUNCTION dawdle()`)

	const payments = 200
	var writers sync.WaitGroup
	var finished atomic.Bool
	for i := range 8 {
		writers.Go(func() {
			for n := i % 4; n < payments; n += 4 { // each payment is sent by two
				assert.NoError(t, replicas[i%3].Record(storetest.Numbered(n, ""))[0].Err)
			}
		})
	}
	go func() { writers.Wait(); finished.Store(true) }()

	var filter backoffice.Filter
	seen := 0
	last := false
	for !last {
		last = finished.Load()
		page, err := replicas[0].Payments(t.Context(), filter, payments)
		require.NoError(t, err)
		for _, p := range page {
			seen++
			filter.AfterSeq = p.Seq
		}
	}
	require.Equal(t, payments, seen)
}

func TestAHeldOrDismissedDeliveryCanStillBecomeAPayment(t *testing.T) {
	db, pg := storetest.SetUp(t)
	free := storetest.Numbered(1, "")
	held := free
	held.Hold = "nonce_replayed"

	require.Equal(t, []string{"quarantined nonce_replayed"}, db.Commit(t, held))
	require.NoError(t, db.Dismiss(t.Context(), 1))
	require.False(t, db.Record(held)[0].Value.Changed)
	require.Equal(t, "dismissed", pg.Text(t, `SELECT outcome FROM allscale.deliveries`))

	require.Equal(t, []string{"stored", "duplicate"}, db.Commit(t, free, held))
	require.Equal(t, "stored|NULL|1", pg.Text(t, `SELECT outcome, reason, event_seq FROM allscale.deliveries`))
	require.ErrorIs(t, db.Dismiss(t.Context(), 1), store.ErrNotFound)
}

func fromAPI(t *testing.T, intent, amount string) *payload.Payment {
	t.Helper()
	decoded, err := payload.DecodeIntent(fmt.Appendf(nil,
		`{"all_scale_checkout_intent_id":%q,"status":20,"amount_coins":%q,"coin_symbol":"USDT","tx_hash":"0xapi","order_id":"o"}`, intent, amount))
	require.NoError(t, err)
	return decoded.Payment
}

func TestAWebhookCompletesItsRecoveredPayment(t *testing.T) {
	db, pg := storetest.SetUp(t)
	const row = `SELECT seq, source, webhook_id, transaction_id, tx_hash, order_id, amount_coins, amount_cents FROM allscale.payments ORDER BY seq`
	for _, step := range []struct {
		amount string
		want   store.Outcome
	}{{"5.0", store.Stored}, {"5.00", store.Duplicate}, {"6", store.Quarantined}} {
		recorded, err := db.Recover("default", fromAPI(t, "i", step.amount), time.Now())
		require.NoError(t, err)
		require.Equal(t, step.want, recorded.Outcome)
	}
	require.Equal(t, []string{conflict}, db.Commit(t, storetest.Payment("w0", "t0", "i", "4.9", "")))
	require.Equal(t, "1|api|NULL|NULL|0xapi|o|5.0|NULL", pg.Text(t, row))

	webhook := storetest.Payment("w", "t", "i", "5.000", `,"tx_hash":"0xwebhook","amount_cents":500`)
	require.Equal(t, []string{"stored", "duplicate", "stored"}, db.Commit(t, webhook, webhook, storetest.Payment("w2", "t2", "i", "5", "")))
	require.Equal(t, []string{"1|api|w|t|0xwebhook|o|5.0|500", "2|webhook|w2|t2|NULL|NULL|5|NULL"}, pg.Rows(t, row))
}

func TestARecoveryRacingItsWebhookLeavesOneRow(t *testing.T) {
	db, pg := storetest.SetUp(t)
	other := storetest.Prepared(t, pg)
	var racers sync.WaitGroup
	for n := range 100 {
		recovered := fromAPI(t, fmt.Sprint("i", n), "1")
		racers.Go(func() { assert.NoError(t, db.Record(storetest.Numbered(n, ""))[0].Err) })
		racers.Go(func() {
			_, err := []*storetest.Replica{db, other}[n%2].Recover("default", recovered, time.Now())
			assert.NoError(t, err)
		})
	}
	racers.Wait()
	require.Equal(t, "100|100|100", pg.Text(t, `SELECT count(*), count(DISTINCT checkout_intent_id), count(webhook_id) FROM allscale.payments`))
}

func TestClaimLinkIdempotency(t *testing.T) {
	db, pg := storetest.SetUp(t)
	link := func(webhook, event, amount string) record.Arrival {
		return storetest.Arrival(payload.KindClaimLink, webhook, fmt.Appendf(nil,
			`{"webhook_id":%q,"event":%q,"claim_link_id":"l","amount":%q,"token_symbol":"USDC","occurred_at":"2026-01-02T03:04:05Z"}`, webhook, event, amount))
	}
	require.Equal(t, []string{"stored", "stored", "duplicate", "duplicate", conflict, conflict, "stored"}, db.Commit(t,
		storetest.Payment("w", "t", "i", "5", ""), // payments and payouts do not share ids
		link("w", "claimed", "5.0"), link("w", "claimed", "5.00"), link("resent", "claimed", "5.0"),
		link("w", "claimed", "6"), link("w", "expired", "5.0"), link("w2", "brand_new", "5.0")))
	require.Equal(t, []string{"1|claimed|5.0", "2|brand_new|5.0"}, pg.Rows(t, `SELECT seq, event, amount FROM allscale.claim_link_events ORDER BY seq`))
}

func FuzzWhateverDecodesIsAccepted(f *testing.F) {
	db := storetest.Prepared(f, testenv.NewDatabase(f))
	for _, further := range []string{
		``, `,"extra_obj":{"a\u0000":["\ud83d",1e999,-0.0e-350,{"b":null}],"c":1,"c":2}`, `,"order_id":1.5,"user_name":"\udc00\u0000"`,
		`,"amount_cents":1.2e3,"currency":"1","chain_id":-1,"status":20`, ",\"user_id\":\"\xff\",\"extra_obj\":[\"\xc0\x80\"]", `,"extra_obj":0e99999`,
		`,"event":"claimed","claim_link_id":"l","amount":"1e-78","token_symbol":"T","occurred_at":"9999-12-31T23:59:59.9999999Z"`,
		`,"event":"e","claim_link_id":"l","occurred_at":"0001-01-01T00:00:00+00:01","reference_id":"r"`,
	} {
		f.Add(storetest.Payment("w", "t", "i", "1.0e2", further).Body)
	}
	var run int
	f.Fuzz(func(t *testing.T, body []byte) {
		run++
		for _, kind := range []payload.Kind{payload.KindPayment, payload.KindClaimLink} {
			a := storetest.Arrival(kind, "w", body)
			a.Store = fmt.Sprint("run", run)
			want := "stored"
			if a.Event.Fault != nil {
				want = "quarantined invalid_payload: " + a.Event.Fault.Error()
			} else if a.Event.Unconfirmed != nil {
				want = "ignored " + a.Event.Unconfirmed.String()
			}
			require.Equal(t, []string{want}, db.Commit(t, a))
		}
	})
}

// allscale.record keeps its plans, and on an empty table any plan looks as good as another.
func TestPlansMadeForEmptyTablesStillLookUpByID(t *testing.T) {
	db, pg := storetest.SetUp(t)
	for _, table := range []string{"payments", "deliveries"} {
		pg.Run(t, `ALTER TABLE allscale.`+table+` SET (autovacuum_enabled = off)`)
	}
	pg.Run(t, `VACUUM ANALYZE`)
	const payments = 300
	for n := range payments {
		// The shortcut, a duplicate, and the long way to a new row.
		db.Commit(t, storetest.Numbered(n, ""), storetest.Numbered(n, " "), storetest.Payment(fmt.Sprint("w2-", n), fmt.Sprint("t2-", n), fmt.Sprint("i", n), "1", ""))
	}
	db.DB.Close() // its sessions report their statistics as they end

	pg.Await(t, fmt.Sprint(2*payments), `SELECT n_tup_ins FROM pg_stat_user_tables WHERE relname = 'payments'`)
	require.Empty(t, pg.Rows(t, `
		SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE idx_tup_read > 10 * $1::int
		UNION ALL SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE seq_tup_read > 10 * $1::int`, payments))
}
