package checkouts_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

func priced(order, amount, currency string) checkouts.Registration {
	return checkouts.Registration{OrderID: &order, Price: &store.Price{Amount: amount, Currency: currency}}
}

func TestABadRegistrationDoesNotFailItsBatch(t *testing.T) {
	_, pg := storetest.SetUp(t)
	pg.Run(t, `
		SELECT allscale.expect_payment('default', 'known', 'K', 5, 'USD');
		UPDATE allscale.checkout_intents SET end_reason = 'gave_up', next_check_at = NULL`)
	require.Equal(t, "NULL|f\ncurrency|f\namount|t\nNULL|f\norder_id|t\n|f\nNULL|f", pg.Text(t, `
		SELECT argument, conflict FROM allscale.register_batch(
			'{default,default,default,default,default,default,default}', '{z,bad,known,z,z,NULL,a}', '{Z,B,K,Z,Y,N,A}',
			'{5,5,6,5.0,5,5,5}', '{USD,$,USD,usd,USD,USD,USD}', '{f,f,f,f,f,f,f}')`))
	require.Equal(t, "a|A|5|NULL\nknown|K|5|gave_up\nz|Z|5|NULL", pg.Text(t, `
		SELECT checkout_intent_id, r.order_id, amount, end_reason
		FROM allscale.registrations r FULL JOIN allscale.checkout_intents USING (checkout_intent_id) ORDER BY 1`))
}

func TestABatchAnswersAsALookUpWouldOrLeavesItToOne(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		SELECT allscale.expect_payment('default', 'earlier', 'paid order', 1, 'USDT');
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status) VALUES ('default', 'checked', 2)`)
	db.Commit(t, storetest.Payment("w1", "t1", "earlier", "1", ""), storetest.Payment("w2", "t2", "paid", "1", ""))

	for intent, expected := range map[string]checkouts.Registration{"new": priced("N", "12.30", " usd"), "bare": {Test: true}, "blank": {OrderID: new("")}} {
		answer, err := db.RegisterInBatch("default", intent, expected)
		require.NoError(t, err)
		lookedUp, err := db.Checkout(t.Context(), "default", intent)
		require.NoError(t, err)
		require.Equal(t, &lookedUp, answer)
	}
	for intent, order := range map[string]string{"second": "paid order", "paid": "P", "checked": "C"} {
		answer, err := db.RegisterInBatch("default", intent, priced(order, "1", "USDT"))
		require.NoError(t, err)
		require.Nil(t, answer, intent)
	}
}

func TestOfRivalRegistrationsOnTwoReplicasOneWins(t *testing.T) {
	db, pg := storetest.SetUp(t)
	const rivals, intents = 16, 25
	replicas := []*storetest.Replica{db, storetest.Open(t, pg.URL())}
	var winners sync.Map
	var callers sync.WaitGroup
	for rival := range rivals {
		callers.Go(func() {
			replica := replicas[rival%2]
			expected := priced(fmt.Sprint(rival), "1", "USD")
			for i := range intents {
				intent := fmt.Sprint((i + rival/4) % intents)
				_, err := replica.RegisterInBatch("default", intent, expected)
				if errors.Is(err, checkouts.ErrTryAlone) {
					err = replica.Register(t.Context(), "default", intent, expected)
				}
				if err == nil {
					_, taken := winners.LoadOrStore(intent, *expected.OrderID)
					assert.False(t, taken)
				} else {
					assert.ErrorContains(t, err, "with another order_id")
				}
			}
		})
	}
	callers.Wait()
	for i := range intents {
		winner, _ := winners.Load(fmt.Sprint(i))
		require.Equal(t, winner, pg.Text(t, `SELECT order_id FROM allscale.registrations WHERE checkout_intent_id = $1`, fmt.Sprint(i)))
	}
}

func TestABatchDoesNotWaitForAShopsTransaction(t *testing.T) {
	db, pg := storetest.SetUp(t)
	tx, err := pg.Begin(t.Context())
	require.NoError(t, err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	_, err = tx.Exec(t.Context(), `SELECT allscale.expect_payment('default', 'held')`)
	require.NoError(t, err)
	_, err = db.RegisterInBatch("default", "held", checkouts.Registration{})
	require.ErrorIs(t, err, checkouts.ErrTryAlone)
}
