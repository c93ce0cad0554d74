package cases_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var (
	strict  = cases.Vote{Replica: "strict"}
	lenient = cases.Vote{Replica: "lenient", Kinds: []store.CaseKind{"overpaid"}}
)

type election struct {
	t  *testing.T
	db *storetest.Replica
	pg testenv.Database
}

func newElection(t *testing.T, votes ...cases.Vote) election {
	t.Helper()
	db, pg := storetest.SetUp(t)
	for _, vote := range votes {
		require.NoError(t, db.VoteToIgnore(t.Context(), vote))
	}
	return election{t, db, pg}
}

// after lets time pass in which nobody votes. It then casts a vote, and returns what is ignored.
func (e election) after(span time.Duration, vote cases.Vote) string {
	e.t.Helper()
	e.pg.Run(e.t, `UPDATE allscale.ignore_votes SET expires_at = expires_at - $1::interval`, span)
	require.NoError(e.t, e.db.VoteToIgnore(e.t.Context(), vote))
	return e.pg.Text(e.t, `TABLE allscale.ignored_cases`)
}

func TestAReplicaThatWasKilledSoonStopsCounting(t *testing.T) {
	e := newElection(t, strict, lenient)
	require.Empty(t, e.after(31*time.Second, lenient))
	e.after(31*time.Second, lenient)
	require.Equal(t, "overpaid", e.after(31*time.Second, lenient))
}

func TestAReplicaCountsWhileItSleeps(t *testing.T) {
	e := newElection(t, cases.Vote{Replica: "sleepy", IdleInterval: time.Hour}, lenient)
	for range 5 {
		require.Empty(t, e.after(31*time.Second, lenient))
	}
}

func TestTheFirstReplicaBackAfterAnOutageWaitsForTheOthers(t *testing.T) {
	e := newElection(t, strict, lenient)
	require.Empty(t, e.after(time.Hour, lenient))
	require.Empty(t, e.after(0, lenient))
	require.Equal(t, "overpaid", e.after(31*time.Second, lenient))
}

func TestAVoteThatChangesNothingWritesNothing(t *testing.T) {
	e := newElection(t, strict, lenient)
	e.pg.Run(t, `SELECT allscale.report_replica('earlier release', '10 minutes', '{}'), allscale.ignore_cases('{overpaid}')`)
	require.Equal(t, "NULL", e.pg.Text(t, `
		SELECT pg_current_xact_id_if_assigned() FROM allscale.vote_to_ignore('lenient', '{overpaid}', '0'), allscale.ignore_cases('{overpaid}')`))
}
