package store_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func open(tb testing.TB, url string) *store.DB {
	tb.Helper()
	db, err := store.Open(secret.New(url), metrics.New("test"))
	require.NoError(tb, err)
	tb.Cleanup(db.Close)
	return db
}

func prepared(tb testing.TB, pg testenv.Database) *store.DB {
	tb.Helper()
	db := open(tb, pg.URL())
	_, err := db.Prepare(tb.Context(), true)
	require.NoError(tb, err)
	return db
}

func setUp(t *testing.T) (*store.DB, testenv.Database) {
	t.Helper()
	t.Parallel()
	pg := testenv.NewDatabase(t)
	return prepared(t, pg), pg
}

func arrival(kind payload.Kind, id string, body []byte) store.Arrival {
	return store.Arrival{
		Delivery: store.Delivery{Store: "default", Kind: kind, WebhookID: id, Body: body, ReceivedAt: time.Now()},
		Event:    payload.Decode(kind, id, body),
	}
}

// payment's further members, if any, start with a comma.
func payment(webhook, transaction, intent, amount, further string) store.Arrival {
	return arrival(payload.KindPayment, webhook, fmt.Appendf(nil,
		`{"webhook_id":%q,"all_scale_transaction_id":%q,"all_scale_checkout_intent_id":%q,"amount_coins":%q,"coin_symbol":"USDT"%s}`,
		webhook, transaction, intent, amount, further))
}

func numbered(n int, further string) store.Arrival {
	return payment(fmt.Sprint("w", n), fmt.Sprint("t", n), fmt.Sprint("i", n), "1", further)
}

// record returns each arrival's outcome, with its reason if it has one.
func record(t require.TestingT, db *store.DB, arrivals ...store.Arrival) (outcomes []string) {
	for _, result := range db.Record(arrivals...) {
		require.NoError(t, result.Err)
		outcome := string(result.Value.Outcome)
		if result.Value.Reason != "" {
			outcome += " " + result.Value.Reason
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes
}

const conflict = "quarantined payment_conflict"
