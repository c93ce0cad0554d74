package checkouts_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// till asks for checkouts of order A as the shop's API does, and numbers those that AllScale would create.
type till struct {
	t       *testing.T
	db      *storetest.Replica
	pg      testenv.Database
	created int
}

func newTill(t *testing.T) *till {
	t.Helper()
	db, pg := storetest.SetUp(t)
	return &till{t: t, db: db, pg: pg}
}

func candidate(id string) checkouts.Offer {
	return checkouts.Offer{IntentID: id, URL: "https://pay.example/" + id}
}

// asks expects "outcome checkout" for a request, which is an amount of USDT and then anything that sets it apart.
func (s *till) asks(request, want string) {
	s.t.Helper()
	expected := priced("A", strings.Fields(request)[0], "USDT")
	offer, err := s.db.Offer(s.t.Context(), "default", []byte(request), expected, checkouts.Offer{})
	require.NoError(s.t, err)
	if offer.Outcome == checkouts.Needed {
		s.created++
		offer, err = s.db.Offer(s.t.Context(), "default", []byte(request), expected, candidate(fmt.Sprint("c", s.created)))
		require.NoError(s.t, err)
	}
	require.Equal(s.t, want, strings.TrimSpace(fmt.Sprint(offer.Outcome, " ", offer.IntentID)))
	if offer.IntentID != "" {
		require.Equal(s.t, candidate(offer.IntentID).URL, offer.URL)
	}
}

func (s *till) apiSays(intent, status string) {
	s.t.Helper()
	s.pg.Run(s.t, `UPDATE allscale.checkout_intents SET status = allscale.status_code($2), checked_at = now() WHERE checkout_intent_id = $1`, intent, status)
}

func (s *till) sixMinutesPass() {
	s.t.Helper()
	s.pg.Run(s.t, `UPDATE allscale.offers SET offered_at = offered_at - interval '6 minutes'`)
}

func (s *till) pays(intent, amount string) {
	s.t.Helper()
	s.db.Commit(s.t, storetest.Payment("w"+intent+amount, "t"+intent+amount, intent, amount, ""))
}

func TestARepeatGetsItsCheckoutOnlyWhileThatHasTheOrdersPrice(t *testing.T) {
	s := newTill(t)
	s.asks("5", "created c1")
	s.asks("500", "created c2")
	s.asks("5", "created c3")
	s.asks("5", "repeated c3")

	s.asks("5 as a gift", "created c4")
	s.asks("5", "repeated c3")

	s.pg.Run(t, `SELECT allscale.expect_payment('default', 'rehearsal', 'A', 7, 'USDT', test => true)`)
	s.pg.Run(t, `SELECT allscale.expect_payment('default', 'unpriced', 'A')`)
	s.asks("5", "repeated c3")
	s.pg.Run(t, `SELECT allscale.expect_payment('default', 'francs', 'A', 5, 'CHF')`)
	s.asks("5", "created c5")
}

func TestWhileMoneyIsOnItsWayTheOrderGetsThatCheckout(t *testing.T) {
	for _, status := range []string{"TEMP_WALLET_RECEIVED", "PENDING_MANUAL_OPERATION", "ON_CHAIN"} {
		t.Run(status, func(t *testing.T) {
			s := newTill(t)
			s.asks("5", "created c1")
			s.sixMinutesPass()
			s.asks("5", "created c2")

			s.apiSays("c1", status) // the payer went back to the first tab
			s.asks("5", "repeated c1")
			s.sixMinutesPass()
			s.asks("5", "repeated c1")
			s.asks("5 as a gift", "repeated c1")

			s.asks("500", "created c3")
			s.asks("500", "repeated c3")
		})
	}
}

func TestMoneyThatWillNotPayForTheOrderHoldsNoCheckoutBack(t *testing.T) {
	s := newTill(t)
	s.asks("5", "created c1")
	s.apiSays("c1", "SEND_BACK")
	s.asks("5", "created c2")
	s.apiSays("c2", "FAILED")
	s.asks("5", "created c3")

	s.apiSays("c3", "CONFIRMED")
	s.pays("c3", "4")
	s.asks("5", "created c4")

	s.apiSays("c4", "PENDING_MANUAL_OPERATION")
	s.pg.Run(t, `SELECT allscale.decide_case(id, 'refunded', NULL, 'me', NULL, 0, 0) FROM allscale.cases WHERE kind = 'in_review'`)
	s.asks("5", "created c5")

	s.apiSays("c5", "ON_CHAIN")
	s.pg.Run(t, `UPDATE allscale.checkout_intents SET end_reason = 'gave_up', next_check_at = NULL WHERE checkout_intent_id = 'c5'`)
	s.asks("5", "created c6")

	s.asks("500", "created c7")
	s.apiSays("c6", "CONFIRMED")
	s.asks("500", "repeated c7")
}

func TestAConfirmedOrderGetsNoCheckoutWhileItsWebhookIsAwaited(t *testing.T) {
	s := newTill(t)
	s.asks("5", "created c1")
	s.apiSays("c1", "CONFIRMED")
	s.asks("5", "confirmed")
	s.asks("500", "confirmed")
	offer, err := s.db.Offer(t.Context(), "default", []byte("5"), priced("A", "5", "USDT"), candidate("made meanwhile"))
	require.NoError(t, err)
	require.EqualValues(t, "confirmed", offer.Outcome)

	s.pays("c1", "5")
	s.asks("5", "paid")
	require.Equal(t, "c1", s.pg.Text(t, `SELECT checkout_intent_id FROM allscale.registrations`))
}

func TestMoneyOnItsWayToACheckoutThatTheShopMadeItself(t *testing.T) {
	s := newTill(t)
	s.pg.Run(t, `SELECT allscale.expect_payment('default', 'own', 'A', 5, 'USDT')`)
	s.apiSays("own", "ON_CHAIN")
	s.asks("5", "being_paid")
}

func TestOfRivalCheckoutsForOneRequestOneIsOffered(t *testing.T) {
	db, pg := storetest.SetUp(t)
	replicas := []*storetest.Replica{db, storetest.Open(t, pg.URL())}
	const orders = 20
	for order := range orders {
		request := fmt.Sprint(order)
		var rivals sync.WaitGroup
		for rival := range 4 {
			rivals.Go(func() {
				_, err := replicas[rival%2].Offer(t.Context(), "default", []byte(request), priced(request, "5", "USD"), candidate(fmt.Sprint(order, "-", rival)))
				assert.NoError(t, err)
			})
		}
		rivals.Wait()
	}
	require.Equal(t, fmt.Sprint(orders), pg.Text(t, `SELECT count(*) FROM allscale.registrations`))
}

// The functions keep their plans, and on an empty table any plan looks as good as another.
func TestChoosingACheckoutReadsOnlyItsOwnRows(t *testing.T) {
	_, pg := storetest.SetUp(t)
	pg.Run(t, `VACUUM ANALYZE`)
	tx, err := pg.Begin(t.Context())
	require.NoError(t, err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	const orders = 200
	_, err = tx.Exec(t.Context(), `
		SELECT allscale.choose_checkout('default', n::text::bytea, n::text, 5, 'USD', false, intent, 'url')
		FROM generate_series(1, $1::int) n, unnest(ARRAY[NULL, n::text, NULL]) intent`, orders)
	require.NoError(t, err)
	var readTooOften string
	require.NoError(t, tx.QueryRow(t.Context(), `
		SELECT coalesce(string_agg(relname, ' '), '') FROM pg_class
		WHERE relnamespace = 'allscale'::regnamespace AND pg_stat_get_xact_tuples_returned(oid) > 20 * $1`, orders).Scan(&readTooOften))
	require.Empty(t, readTooOften)
}
