package checkouts_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

func TestHeldFundsAreReleasedOnlyByTheMoneyThatWasHeld(t *testing.T) {
	// A step is a payment, or the API's answer with a status. Either may name a transaction.
	type step struct {
		status payload.Status
		hash   string
		end    checkouts.EndReason
	}
	const received, onChain = payload.Status(3), payload.Status(10)
	pays := func(hash string) step { return step{hash: hash} }
	fails := func(hash string) step { return step{payload.StatusFailed, hash, checkouts.EndFinal} }
	sticks := func(hash string) step { return step{received, hash, checkouts.EndGaveUp} }
	confirms := func(hash string) step { return step{payload.StatusConfirmed, hash, checkouts.EndFinal} }

	db, pg := storetest.SetUp(t)
	for name, c := range map[string]struct {
		steps  []step
		closes bool
	}{
		"the held money is paid":         {[]step{fails("0xAB"), pays("0xab")}, true},
		"other money is paid":            {[]step{fails("0xab"), pays("0xcd")}, false},
		"other money is confirmed":       {[]step{fails("0xab"), {status: onChain, hash: "0xcd"}, pays("0xcd"), confirms("0xcd")}, false},
		"the held money comes second":    {[]step{fails("0xab"), pays("0xcd"), confirms("0xcd"), pays("0xab")}, true},
		"the API names the held money":   {[]step{fails("0xab"), pays("0xcd"), confirms("0xab")}, true},
		"unnamed money, and a payment":   {[]step{fails(""), pays("")}, false},
		"unnamed money, and the API":     {[]step{fails(""), pays("0xcd"), confirms("0xcd")}, true},
		"it was stuck, and a payment":    {[]step{sticks("0xab"), pays("0xcd")}, false},
		"it was stuck, and is confirmed": {[]step{sticks("0xab"), pays("0xcd"), confirms("0xcd")}, true},
	} {
		for i, s := range c.steps {
			if s.status == 0 {
				id := fmt.Sprint(name, i)
				db.Commit(t, storetest.Payment(id, id, name, "1", fmt.Sprintf(`,"tx_hash":%q`, s.hash)))
				_, err := db.ConfirmCheckouts(t.Context())
				require.NoError(t, err)
				continue
			}
			intent := payload.Intent{ID: name, Status: s.status, ActualPaidAmount: coins(t, "1")}
			if s.hash != "" {
				intent.TxHash = &s.hash
			}
			require.NoError(t, db.SaveIntent(t.Context(), checkouts.Watch{Store: "default"}, intent, time.Now(), checkouts.Next{End: s.end}))
		}
		assert.Equal(t, fmt.Sprint(c.closes), pg.Text(t, `
			SELECT (closed_at IS NOT NULL)::text FROM allscale.cases WHERE (kind, checkout_intent_id) = ('funds_held', $1)`, name), name)
	}
}

func coins(t *testing.T, text string) *payload.Amount {
	t.Helper()
	amount, err := payload.ParseAmount(text)
	require.NoError(t, err)
	return &amount
}

func TestAPlanMadeWithNoCasesReadsOnlyACheckoutsOwn(t *testing.T) {
	_, pg := storetest.SetUp(t)
	pg.Run(t, `ANALYZE allscale.cases`)
	tx, err := pg.Begin(t.Context())
	require.NoError(t, err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	_, err = tx.Exec(t.Context(), `
		SET LOCAL enable_seqscan = off;
		SELECT allscale.open_case('funds_held', 'default:' || n), allscale.release_held_funds('default', n::text), allscale.open_conflict('default', n::text, NULL),
			allscale.end_case('in_review', 'default:' || n, 'moved_on')
		FROM generate_series(1, 200) n`)
	require.NoError(t, err)
	var read int
	require.NoError(t, tx.QueryRow(t.Context(), `SELECT pg_stat_get_xact_tuples_returned('allscale.cases_open'::regclass)`).Scan(&read))
	require.Zero(t, read)
}
