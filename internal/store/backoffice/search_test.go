package backoffice_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

func index(t *testing.T, db *storetest.Replica) {
	t.Helper()
	more := true
	for more {
		var err error
		more, err = db.IndexForSearch(t.Context())
		require.NoError(t, err)
	}
}

func seqsOf(payments []backoffice.Payment) (seqs []int64) {
	for _, p := range payments {
		seqs = append(seqs, p.Seq)
	}
	return seqs
}

func TestSearchFindsEachKindOfIDAndPages(t *testing.T) {
	db, pg := storetest.SetUp(t)
	fill(t, pg, 17_100) // four blocks, and a tail
	pg.Run(t, `UPDATE allscale.payments SET order_id = 'MiXed' || seq, tx_from = '0xCd' || seq, checkout_intent_id = 'tWice' WHERE seq IN (8, 9, 17000)`)
	search := func(text string, before int64, partial bool) []int64 {
		t.Helper()
		found, err := db.SearchPayments(t.Context(), backoffice.Terms{text}, backoffice.Filter{}, backoffice.Position{Seq: before}, 2)
		require.NoError(t, err)
		require.Equal(t, partial, found.Partial)
		return seqsOf(found.Rows)
	}
	const all = math.MaxInt64
	require.Equal(t, []int64{7}, search("o7", all, true))
	require.Empty(t, search("0xab7", all, true), "the index is not built, and it says so")

	index(t, db)
	for _, text := range []string{"o7", "O7", "i7", "t7", "w7", "0xab7", "0xAB7"} {
		require.Equal(t, []int64{7}, search(text, all, false), text)
	}
	for text, seq := range map[string]int64{"mIxED8": 8, "0XcD9": 9, "mIxED17000": 17000, "0XcD17000": 17000, "0xab4095": 4095, "0xab4096": 4096, "0xab16384": 16384} {
		require.Equal(t, []int64{seq}, search(text, all, false), text)
	}
	require.Equal(t, []int64{17_007, 16_007}, search("u7", all, false))
	require.Equal(t, []int64{15_007, 14_007}, search("U7", 16_007, false))
	require.Equal(t, []int64{12_007, 11_007}, search("u7", 13_007, false))
	require.Equal(t, []int64{7}, search("u7", 1007, false))
	require.Empty(t, search("%", all, false))

	for _, seq := range []int{8, 9, 17000} {
		intent, err := db.EventSubject(t.Context(), pg.Text(t, `SELECT id FROM allscale.events WHERE seq = $1`, seq))
		require.NoError(t, err)
		require.Equal(t, "tWice", intent)
	}

	pg.Run(t, `UPDATE allscale.payments SET source = 'api', tx_hash = '0xLate' WHERE seq = 10`)
	require.Equal(t, []int64{10}, search("0xlate", all, false))

	const traces = `SELECT count(*) FROM allscale.search_keys WHERE hashtext('0xcd8') = ANY (hashes)`
	require.Equal(t, "1", pg.Text(t, traces))
	require.NoError(t, db.Erase(t.Context(), erasure.Personal{PaymentSeqs: []int64{8}}))
	require.Equal(t, "0", pg.Text(t, traces), "not even a hash of the wallet stays")
	require.Equal(t, []int64{8}, search("mixed8", all, false))
}

func TestBoundedPagesMissNothing(t *testing.T) {
	db, pg := storetest.SetUp(t)
	fill(t, pg, 45_000)
	pg.Run(t, `UPDATE allscale.payments SET store = 'rare' WHERE seq % 4001 = 0 OR seq IN (1, 14999, 15000, 15001);
		INSERT INTO allscale.payment_matches SELECT n, CASE WHEN n % 9000 = 0 THEN 'paid_twice' ELSE 'matched' END FROM generate_series(3, 44990) n`)
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, indexed := range []bool{false, true} {
		if indexed {
			index(t, db)
		}
		var bounded bool
		for _, filter := range []backoffice.Filter{
			{Store: "rare"}, {Store: "rare", Coin: "usdc"}, {Store: "rare", Match: store.Matched}, {Match: store.PaidTwice}, {Match: store.Unregistered},
			{Since: start.Add(4090 * time.Second), Until: start.Add(4110 * time.Second)},
		} {
			want, err := db.Payments(t.Context(), filter, 100)
			require.NoError(t, err)
			require.NotEmpty(t, want)
			var got []backoffice.Payment
			next := &backoffice.End
			for next != nil {
				page, err := db.BrowsePayments(t.Context(), filter, *next, 13)
				require.NoError(t, err)
				got = append(got, page.Rows...)
				next = page.Older
				bounded = bounded || page.Bounded
			}
			slices.Reverse(got)
			require.Equal(t, seqsOf(want), seqsOf(got), "%+v, indexed %v", filter, indexed)
		}
		require.True(t, bounded)
	}
}
