//go:build slow

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// script runs a procedure from the manual.
func (d deployment) script(heading string) string {
	d.t.Helper()
	return d.sh().ok("-ec", documented(d.t, "backups.md", heading, "sh"))
}

// sh is a shell that finds the receiver and Postgres's programs.
func (d deployment) sh() shell {
	d.t.Helper()
	bin, err := localdb.FindPostgres(d.t.Context(), "")
	require.NoError(d.t, err)
	s := d.with("PATH=" + filepath.Dir(plainBinary(d.t)) + ":" + bin + ":" + os.Getenv("PATH"))
	s.binary = "/bin/sh"
	return s
}

// pay stores count payments and as many payouts.
func (r *receiver) pay(count int) {
	r.t.Helper()
	for range count {
		r.expect("200 stored", r.payment())
		r.expect("200 stored", r.payout())
	}
}

// requireAbove checks that a reader at cursor sees one row in each table.
func (d deployment) requireAbove(cursor int) {
	d.t.Helper()
	require.Equal(d.t, "1|1", d.pg.Text(d.t, `
		SELECT (SELECT count(*) FROM allscale.payments WHERE seq > $1), (SELECT count(*) FROM allscale.claim_link_events WHERE seq > $1)`, cursor))
}

func (d deployment) requireWentBack(r *receiver) {
	d.t.Helper()
	r.await("the database went back.*allscale.payments")
	testenv.Eventually(d.t, func(t require.TestingT) { require.Positive(t, r.metric(t, "database_went_back_timestamp_seconds")) })
	require.Regexp(d.t, "warn .*the database went back", d.ok("doctor"))
}

func (d deployment) awaitRemembered(seq int) {
	d.t.Helper()
	testenv.Eventually(d.t, func(t require.TestingT) { // a payout draws from both sequences
		require.Contains(t, d.redis.Get(context.Background(), rescue.DatabasesKey).Val(), fmt.Sprintf(`{"payment":%d,"payout":%d}`, 2*seq, seq))
	})
}

// on is the same deployment, and folder, with another database.
func (d deployment) on(pg testenv.Database) deployment {
	d.pg = pg
	d.shell = d.with("DATABASE_URL=" + pg.URL())
	return d
}

func TestRestoringADumpWhenNothingRemembers(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	r.pay(1)
	d.script("Back up")
	r.expect("200 stored", r.payment("all_scale_checkout_intent_id=lost"))
	r.pay(1)
	r.stop(syscall.SIGTERM)

	d = d.on(testenv.NewDatabase(t))
	d.redis = testenv.NewRedis(t)
	d.shell = d.with("REDIS_URL="+d.redis.URL, "CURSOR=5")
	d.script("Restore a dump")
	r = d.serve()
	r.pay(1)
	d.requireAbove(5)
	d.requireWentBack(r)

	api.SetIntent("lost", 20)
	d.write("intents.txt", "lost\n")
	require.Contains(t, d.script("Get back what was lost"), "1 recovered")
	require.Equal(t, "lost", d.pg.Text(t, `SELECT checkout_intent_id FROM allscale.payments WHERE seq > 5 AND source = 'api'`))
}

func TestRedisRemembersAcrossARestoreAndARestart(t *testing.T) {
	d, api := deployWithAPI(t)
	r := d.serve()
	r.pay(1)
	r.expect("401 timestamp_out_of_range", untimely(r.payment(), -time.Hour))
	d.script("Back up")
	r.pay(2)
	d.awaitRemembered(3)
	r.stop(syscall.SIGTERM)

	api.SetIntent("lost", 20)
	for way, addRow := range map[string]func(deployment){
		"a webhook":  func(d deployment) { d.serve().pay(1) },
		"a retry":    func(d deployment) { d.ok("quarantine", "retry", "--all") },
		"a recovery": func(d deployment) { d.ok("reconcile", "lost") },
	} {
		restored := d.on(testenv.NewDatabase(t))
		testenv.PostgresTool(t, "pg_restore", "--dbname="+restored.pg.URL(), d.dir+"/allscale.dump")
		require.Regexp(t, "warn .*the database went back", restored.ok("doctor"))
		addRow(restored)
		require.Equal(t, "1", restored.pg.Text(t, `SELECT count(*) FROM allscale.payments WHERE seq > 1000000`), way)
	}
}

func TestRestoringInPlaceWhileServing(t *testing.T) {
	d := deploy(t, "REDIS_URL=none") // so only the replica remembers, and nothing is rescued
	r := d.serve()
	r.pay(1)
	d.script("Back up")
	r.pay(2)
	d.script("In place")
	r.pay(1)
	d.requireAbove(6)
	d.requireWentBack(r)
}

func TestTheManualsRestoreStopsAtAnotherDatabasesDump(t *testing.T) {
	d := deploy(t)
	d.serve().pay(1)
	other := testenv.NewDatabase(t)
	other.Run(t, `CREATE TABLE payments AS SELECT 1 AS id`)
	testenv.PostgresTool(t, "pg_dump", "--format=custom", "--file="+d.dir+"/allscale.dump", other.URL())
	d.sh().fails("-c", documented(t, "backups.md", "In place", "sh"))
	d.requireAbove(0)
}

func TestAShopHearsOfEverythingThroughARestore(t *testing.T) {
	d, api := deployWithAPI(t)
	d.serve().stop(syscall.SIGTERM)
	d.script("Back up") // from before there was a destination
	s := newShop(t)
	r := d.serve(s.settings()...)
	r.order("lost")
	d.pg.Await(t, "1", `SELECT cursor FROM allscale.destinations`)

	d.script("In place")
	r.eventually("200", r.payment("order_id=new"))
	api.SetIntent("lost", 20)
	d.ok("reconcile", "lost")
	testenv.Eventually(t, func(t require.TestingT) {
		// The sender may pass on an event before it finds that its cursor is gone, and then repeats it.
		heard := slices.CompactFunc(s.events(), func(a, b event) bool { return a.Seq == b.Seq && a.ID == b.ID })
		require.Equal(t, []string{"lost", "new", "order_from_api"}, ordersOf(heard))
		require.Equal(t, heard[0].ID, heard[2].ID)
	})
}

func TestNothingIsWrittenToAHalfRestoredSchema(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	before := r.payment()
	during := r.payment()
	r.expect("200 stored", before)
	d.script("Back up")
	d.dropSchema()
	r.awaitMetric("postgres_up", 0)

	for _, section := range []string{"pre-data", "data", "post-data"} {
		r.expect(unavailable, r.resent(before))
		r.expect(unavailable, during)
		testenv.PostgresTool(t, "pg_restore", "--exit-on-error", "--section="+section, "--dbname="+d.pg.URL(), d.dir+"/allscale.dump")
	}
	d.drained()
	d.stored(before, during)
	r.awaitMetric("postgres_up", 1)
	require.NotContains(t, r.text(), "went back")
}

func TestGoingBackToASnapshot(t *testing.T) {
	t.Parallel()
	original, pg := testenv.OwnPostgres(t)
	d := deployOn(t, pg, testenv.NewRedis(t))
	r, proxy := throughProxy(t, d)
	r.pay(1)
	_, snapshot := testenv.Copy(t, pg.Addr)
	_, again := testenv.Copy(t, pg.Addr)
	r.pay(2) // fewer than the 32 numbers that a sequence skips in recovery
	original.Stop()

	proxy.Redirect(t, snapshot.Addr)
	d = d.on(snapshot)
	d.requireWentBack(r) // before any webhook comes
	r.pay(1)
	d.requireAbove(1_000_000)
	cursor, err := strconv.Atoi(snapshot.Text(t, `SELECT max(seq) FROM allscale.payments`))
	require.NoError(t, err)
	r.stop(syscall.SIGTERM)

	// The same snapshot once more, with nothing to remember but the reader.
	d = deployOn(t, again, testenv.NewRedis(t), fmt.Sprint("CURSOR=", cursor))
	d.script("Go back to a snapshot")
	r = d.serve()
	r.expect("200 stored", r.payment())
	require.Equal(t, "1", again.Text(t, `SELECT count(*) FROM allscale.payments WHERE seq > $1`, cursor))
}

func TestMovingByLogicalReplication(t *testing.T) {
	t.Parallel()
	_, from := testenv.OwnPostgres(t, "wal_level=logical")
	_, to := testenv.OwnPostgres(t)
	d := deployOn(t, from, testenv.NewRedis(t), "OLD="+from.URL(), "NEW="+to.URL())
	r := d.serve()
	r.pay(4)
	from.Run(t, `SELECT setval('allscale.payments_seq_seq', 36), setval('allscale.claim_link_events_seq_seq', 36)`)
	d.script("Move by logical replication")
	r.pay(3)
	require.Empty(t, from.Rows(t, `SELECT tablename FROM pg_tables WHERE schemaname = 'allscale' EXCEPT SELECT tablename FROM pg_publication_tables`))

	d.script("Stop the writes")
	rescued := r.payment()
	r.expect(unavailable, rescued)
	to.Await(t, "t", `SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel`)
	to.Await(t, "14", `SELECT count(*) FROM allscale.deliveries`)
	d.script("Switch")
	r.stop(syscall.SIGTERM)
	d = d.on(to)
	r = d.serve()
	r.pay(10)
	require.Equal(t, "20|10", to.Text(t, `SELECT count(*), count(*) FILTER (WHERE (data->>'seq')::int > 39 AND type <> 'payment.received') FROM allscale.events WHERE seq > 42`))

	d.script("Take over")
	to.Await(t, "63", `SELECT seq FROM allscale.payments WHERE webhook_id = $1`, rescued.Stamp.ID)
	require.NotRegexp(t, "warn|FAIL", d.ok("doctor"))
}

func TestARestoreEndsWithEachOrderMatchedOnceOrACase(t *testing.T) {
	d, api := deployWithAPI(t, "ALLSCALE_API_RATE=1/h")
	r := d.serve()
	r.pays("before", "")
	d.script("Back up")
	register := func() {
		d.register("first", "A-1", "12.34")
		d.register("second", "A-1", "12.34")
		d.register("only", "B-1", "12.34")
	}
	register()
	r.pays("first", "")
	d.script("In place")
	// These were rescued during the restore, or come before the shop has heard of it.
	r.eventually("200", r.paying("second", ""))
	r.pays("only", "")

	register()
	api.SetIntent("first", 20)
	d.write("intents.txt", "first\n")
	d.script("Get back what was lost")
	d.pg.Await(t, "A-1|1\nB-1|1", `SELECT data->>'order_id', count(*) FROM allscale.events WHERE data->>'match' = 'matched' GROUP BY 1 ORDER BY 1`)
	d.cases("went_back", "paid_twice first")
}
