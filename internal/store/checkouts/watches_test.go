package checkouts_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestReplicasNeverLeaseTheSameWatch(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `SELECT allscale.watch_intent('default', 'i' || n % 5) FROM generate_series(1, 10) n`)
	for _, want := range []int{3, 2, 0} {
		watches, err := db.Lease(t.Context(), 3, time.Minute)
		require.NoError(t, err)
		require.Len(t, watches, want)
	}
	for _, arguments := range []string{`NULL, 'i'`, `'default', NULL`, `'default', ' '`, `'default', repeat('i', 1001)`} {
		_, err := pg.Exec(t.Context(), `SELECT allscale.watch_intent(`+arguments+`)`)
		require.ErrorContains(t, err, "watch_intent needs")
	}
}
