package backoffice_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
)

func TestTheLongestTruePausesAreNotMended(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, watched_at, checked_at, next_check_at) VALUES
			('default', 'young', now(), now(), now() + interval '1 hour'),
			('default', 'old', now() - interval '6 days', now(), now() + interval '3 days');
		INSERT INTO allscale.destinations (name, cursor, began_after, held_until) VALUES ('default', 1, 0, now() + interval '15 seconds');
		INSERT INTO allscale.parked_events (destination, seq, attempts, next_attempt_at, last_error)
		VALUES ('default', 1, 1, now() + interval '24 hours', 'busy');
		INSERT INTO allscale.notices (version, held_until) VALUES (1, now() + interval '1 minute');
		SELECT allscale.report_replica('idle', '1 day', '{}')`)
	const times = `
		SELECT next_check_at FROM allscale.checkout_intents UNION ALL SELECT held_until FROM allscale.destinations
		UNION ALL SELECT next_attempt_at FROM allscale.parked_events UNION ALL SELECT held_until FROM allscale.notices
		UNION ALL SELECT expires_at FROM allscale.replicas ORDER BY 1`
	before := pg.Rows(t, times)
	more, err := db.MendFutureTimes(t.Context())
	require.NoError(t, err)
	require.False(t, more)
	require.Equal(t, before, pg.Rows(t, times))
}

func TestEveryWatchThatIsAheadIsMendedHoweverMany(t *testing.T) {
	db, pg := storetest.SetUp(t)
	pg.Run(t, `
		INSERT INTO allscale.checkout_intents (store, checkout_intent_id, next_check_at)
		SELECT 'default', n, now() + interval '3 days' + n * interval '1 second' FROM generate_series(1, 5200) n;
		INSERT INTO allscale.replicas (id, heard_at, expires_at, report) VALUES ('dead', now() + interval '3 days', now() + interval '3 days', '{}');
		INSERT INTO allscale.priced_stores VALUES ('default', now() + interval '3 days')`)
	for more := true; more; {
		var err error
		more, err = db.MendFutureTimes(t.Context())
		require.NoError(t, err)
	}
	require.Equal(t, "t", pg.Text(t, `
		SELECT greatest(max(next_check_at), (SELECT expires_at FROM allscale.replicas), (SELECT since FROM allscale.priced_stores)) <= now()
		FROM allscale.checkout_intents`))
}
