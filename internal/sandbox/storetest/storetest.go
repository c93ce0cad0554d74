// Package storetest opens every package of the store on a test's own database, and makes up arrivals.
package storetest

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store"

	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// Replica is all that one replica can do in the database.
type Replica struct {
	DB *store.DB
	*record.Recorder
	*monitor.Monitor
	*backoffice.Queries
	*backoffice.Upkeep
	*checkouts.Registry
	*checkouts.Watches
	*cases.Store
	*cases.Reviewer
	*erasure.Eraser
	*feed.Reader
}

// Open does not connect.
func Open(tb testing.TB, url string) *Replica {
	tb.Helper()
	db, err := store.Open(secret.New(url), testenv.Timeouts)
	require.NoError(tb, err)
	tb.Cleanup(db.Close)
	watching := monitor.New(db)
	return &Replica{
		DB:       db,
		Recorder: record.New(db, watching, metrics.New("test")),
		Monitor:  watching,
		Queries:  backoffice.New(db),
		Upkeep:   backoffice.NewUpkeep(db),
		Registry: checkouts.NewRegistry(db),
		Watches:  checkouts.NewWatches(db),
		Store:    cases.NewStore(db),
		Reviewer: cases.NewReviewer(db),
		Eraser:   erasure.New(db),
		Reader:   feed.NewReader(db),
	}
}

// Prepared migrates the database.
func Prepared(tb testing.TB, pg testenv.Database) *Replica {
	tb.Helper()
	replica := Open(tb, pg.URL())
	_, err := replica.Prepare(tb.Context(), true)
	require.NoError(tb, err)
	return replica
}

// SetUp makes the test parallel, and gives it a new database.
func SetUp(t *testing.T) (*Replica, testenv.Database) {
	t.Helper()
	t.Parallel()
	pg := testenv.NewMigrated(t)
	return Prepared(t, pg), pg
}

// Arrival is a body that came to the default store just now.
func Arrival(kind payload.Kind, id string, body []byte) record.Arrival {
	return record.Arrival{
		Delivery: store.Delivery{Store: "default", Kind: kind, WebhookID: id, Body: body, ReceivedAt: time.Now()},
		Event:    payload.Decode(kind, id, body),
	}
}

// Payment is in USDT. Its further members, if any, start with a comma.
func Payment(webhook, transaction, intent, amount, further string) record.Arrival {
	return Arrival(payload.KindPayment, webhook, fmt.Appendf(nil,
		`{"webhook_id":%q,"all_scale_transaction_id":%q,"all_scale_checkout_intent_id":%q,"amount_coins":%q,"coin_symbol":"USDT"%s}`,
		webhook, transaction, intent, amount, further))
}

// Numbered is a payment of 1 USDT whose ids all end in n.
func Numbered(n int, further string) record.Arrival {
	return Payment(fmt.Sprint("w", n), fmt.Sprint("t", n), fmt.Sprint("i", n), "1", further)
}

// Commit returns each arrival's outcome, with its reason if it has one.
func (r *Replica) Commit(t require.TestingT, arrivals ...record.Arrival) (outcomes []string) {
	for _, result := range r.Record(arrivals...) {
		require.NoError(t, result.Err)
		outcome := string(result.Value.Outcome)
		if result.Value.Reason != "" {
			outcome += " " + result.Value.Reason
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes
}
