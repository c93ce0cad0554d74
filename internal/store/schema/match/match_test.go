package match_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

const standing = `
	SELECT checkout_intent_id, match FROM allscale.payments p, allscale.current_match(p.seq) ORDER BY seq`

var ana = cases.Author{By: "ana"}

// paying is 5 USDT.
func paying(n int, intent, further string) record.Arrival {
	return storetest.Payment(fmt.Sprint("w", n), fmt.Sprint("t", n), intent, "5", further)
}

func TestAPaymentCannotJumpAheadOfOneThatWaitsToBeJudgedAgain(t *testing.T) {
	for name, row := range map[string]struct{ firstSays, registered, second string }{
		"in the same checkout":     {``, `NULL`, "first"},
		"by the registered order":  {``, `'A'`, "second"},
		"by the order that it has": {`,"order_id":"A"`, `NULL`, "second"},
	} {
		t.Run(name, func(t *testing.T) {
			db, pg := storetest.SetUp(t)
			db.Commit(t, paying(1, "first", row.firstSays))
			pg.Run(t, `SELECT allscale.expect_payment('default', 'first', `+row.registered+`, 5, 'USDT'), allscale.expect_payment('default', 'second', 'A', 5, 'USDT')`)
			db.Commit(t, paying(2, row.second, ""))
			require.Equal(t, []string{"first|matched", row.second + "|paid_twice"}, pg.Rows(t, standing))

			_, err := db.MatchLateRegistrations(t.Context())
			require.NoError(t, err)
			require.Equal(t, "1|0", pg.Text(t, `SELECT count(*), (SELECT count(*) FROM allscale.new_registrations) FROM allscale.other_events`))
		})
	}
}

func TestABatchIsJudgedAsItsPaymentsWouldBeOneByOne(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		SELECT allscale.expect_payment('default', id, order_id, amount, 'USDT', test)
		FROM (VALUES ('dear', 'A', 6, false), ('a', 'A', 5, false), ('b', 'A', 5, false), ('test', 'A', 5, true), ('c', 'C', 5, false)) r (id, order_id, amount, test)`)
	const sepolia = `,"chain_id":11155111`
	db.Commit(t, paying(1, "dear", ""), paying(2, "b", ""), paying(3, "a", ""), paying(4, "test", sepolia), paying(5, "c", sepolia), paying(6, "none", ""))
	require.Equal(t, []string{"dear|wrong_amount", "b|matched", "a|paid_twice", "test|matched", "c|test_coins", "none|unregistered"}, pg.Rows(t, standing))
	require.Equal(t, []string{"wrong_amount|1", "paid_twice|3", "test_coins|5"}, pg.Rows(t, `SELECT kind, payment_seq FROM allscale.cases ORDER BY id`))
}

func TestATestCheckoutIsPaidOnceWhateverTheCoins(t *testing.T) {
	db, pg := storetest.SetUp(t)
	const sepolia = `,"chain_id":11155111`
	db.Commit(t, paying(1, "late", sepolia), paying(2, "late", ""))
	pg.Run(t, `SELECT allscale.expect_payment('default', id, id, 5, 'USDT', true) FROM unnest('{late,a,b}'::text[]) id`)
	_, err := db.MatchLateRegistrations(t.Context())
	require.NoError(t, err)
	db.Commit(t, paying(3, "a", sepolia), paying(4, "b", ""))
	db.Commit(t, paying(5, "a", ""), paying(6, "b", sepolia))
	require.Equal(t, []string{"late|matched", "late|paid_twice", "a|matched", "b|matched", "a|paid_twice", "b|paid_twice"}, pg.Rows(t, standing))
	require.ErrorIs(t, db.Decide(t.Context(), 1, cases.Decision{Resolution: cases.Accepted, Author: ana}), cases.ErrOrderPaid)
}

func TestPostgresItselfRefusesASecondPaymentForAnOrder(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `SELECT allscale.expect_payment('default', 'a', 'A', 5, 'USDT')`)
	db.Commit(t, paying(1, "a", ""))
	_, err := pg.Exec(t.Context(), `INSERT INTO allscale.paid_orders SELECT order_key, store, test, NULL, 2 FROM allscale.paid_orders`)
	require.ErrorContains(t, err, "paid_orders_pkey")
}

func TestManyLateRegistrationsAreJudgedInStepsAndOldestFirst(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol) SELECT 'default', 1000 - n, 5, 'USDT' FROM generate_series(0, 499) n;
		SELECT allscale.expect_payment('default', checkout_intent_id, (seq % 250)::text, 5, 'USDT') FROM allscale.payments ORDER BY seq DESC`)
	steps := 0
	more := true
	for more {
		var err error
		more, err = db.MatchLateRegistrations(t.Context())
		require.NoError(t, err)
		steps++
	}
	require.Equal(t, 3, steps)
	require.Equal(t, []string{"matched|1|250|250", "paid_twice|251|500|250"},
		pg.Rows(t, `SELECT match, min(seq), max(seq), count(*) FROM allscale.late_matches GROUP BY 1 ORDER BY 1`))
}

func TestAnEventKeepsItsIDWhenItIsMadeAgain(t *testing.T) {
	t.Parallel()
	var ids []string
	for others := range 2 { // as after a restore, under other numbers
		pg := testenv.NewMigrated(t)
		db := storetest.Prepared(t, pg)
		for n := range others {
			db.Commit(t, storetest.Numbered(n, ""))
		}
		pg.Run(t, `SELECT allscale.expect_payment('default', 'a', 'A', 6, 'USDT')`)
		db.Commit(t, paying(9, "a", ""))
		require.NoError(t, db.Decide(t.Context(), 1, cases.Decision{Resolution: cases.Accepted, Author: ana}))
		ids = append(ids, pg.Text(t, `SELECT id FROM allscale.events WHERE type = 'payment.matched'`))
	}
	require.Regexp(t, `^evt_[0-9a-f]{32}$`, ids[0])
	require.Equal(t, ids[0], ids[1])
}

func TestACaseOpensThoughAMoveHasLeftItsSequenceBehind(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `SELECT allscale.expect_payment('default', 'a', 'A', 6, 'USDT')`)
	db.Commit(t, paying(1, "a", ""), paying(2, "a", ""))
	pg.Run(t, `SELECT setval('allscale.cases_id_seq', 1, false)`)
	db.Commit(t, paying(3, "a", ""))
	require.Equal(t, "3", pg.Text(t, `SELECT count(*) FROM allscale.cases`))
}

// The functions keep their plans, and on an empty table any plan looks as good as another.
func TestJudgingAndListingReadOnlyTheirOwnRows(t *testing.T) {
	t.Parallel()
	// A server of its own, since another test's open transaction would keep dead rows in the indexes.
	_, pg := testenv.OwnPostgres(t)
	db := storetest.Prepared(t, pg)
	for _, table := range pg.Rows(t, `SELECT tablename FROM pg_tables WHERE schemaname = 'allscale'`) {
		pg.Run(t, `ALTER TABLE allscale.`+table+` SET (autovacuum_enabled = off)`)
	}
	pg.Run(t, `VACUUM ANALYZE`)
	const orders = 200
	for n := range orders {
		intent := fmt.Sprint("i", n)
		db.Commit(t, paying(2*n, intent, ""))
		pg.Run(t, `SELECT allscale.expect_payment('default', $1, $1, 5, 'USDT')`, intent)
		db.Commit(t, paying(2*n+1, intent, ""))
		_, judgeErr := db.MatchLateRegistrations(t.Context())
		_, findErr := db.FindUnregistered(t.Context(), 0)
		_, confirmErr := db.ConfirmCheckouts(t.Context())
		decideErr := db.Decide(t.Context(), int64(n+1), cases.Decision{Resolution: cases.Accepted, Order: "other" + intent, Force: true, Author: ana})
		require.NoError(t, errors.Join(judgeErr, findErr, confirmErr, decideErr))
	}
	pg.Run(t, `ANALYZE`)
	for range orders {
		_, listErr := backoffice.CaseList.Browse(t.Context(), db.Queries, backoffice.Filter{Open: true}, backoffice.End, 50)
		_, countErr := db.OpenCases(t.Context())
		require.NoError(t, errors.Join(listErr, countErr))
	}
	db.DB.Close() // its sessions report their statistics as they end

	pg.Await(t, "0", `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'allscale-receiver'`)
	pg.Await(t, fmt.Sprint(orders), `SELECT n_tup_ins FROM pg_stat_user_tables WHERE relname = 'cases'`)
	require.Empty(t, pg.Rows(t, `
		SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE idx_tup_read > 45 * $1::int
		UNION ALL SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE seq_tup_read > 45 * $1::int`, orders))
}

func TestTestCoinsThatWereAcceptedLeaveTheRealOrderUnpaid(t *testing.T) {
	db, pg := storetest.SetUp(t)
	db.Commit(t, paying(1, "a", `,"chain_id":11155111`), paying(2, "a", ""))
	pg.Run(t, `SELECT allscale.open_payment_case('unregistered', seq) FROM allscale.payments ORDER BY seq`)
	accept := cases.Decision{Resolution: cases.Accepted, Author: ana}
	require.NoError(t, db.Decide(t.Context(), 1, accept))

	inRealCoins, err := db.Case(t.Context(), 2)
	require.NoError(t, err)
	require.False(t, inRealCoins.OrderPaid, "a person would be advised to refund the only real payment")
	require.NoError(t, db.Decide(t.Context(), 2, accept))
}
