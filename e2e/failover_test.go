//go:build slow

package e2e

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// replicated is a deployment whose address leads to a primary that has a standby.
type replicated struct {
	deployment
	address *testenv.Proxy
	primary testenv.Server
	standby testenv.Standby
}

func deployReplicated(t *testing.T, synchronous bool, env ...string) *replicated {
	t.Helper()
	primary, pg := testenv.OwnPostgres(t)
	address := testenv.NewProxy(t, pg.Addr)
	d := deployOn(t, pg, testenv.NewRedis(t), append(env, "DATABASE_URL="+localdb.PostgresURL(address.Listen, pg.Name))...)
	d.ok("migrate")
	return &replicated{d, address, primary, testenv.NewStandby(t, pg, synchronous)}
}

func (d *replicated) failOver() {
	d.t.Helper()
	d.primary.Kill(d.t)
	d.standby.Promote(d.t)
	d.primary = d.standby.Server
	d.pg = d.standby.Database
	d.address.Redirect(d.t, d.pg.Addr)
}

// cancelWaits does what an operator, or a proxy's time-out, does to commits that wait for a standby.
func (d *replicated) cancelWaits() (stop func()) {
	ctx, cancel := context.WithCancel(d.t.Context())
	var canceller sync.WaitGroup
	canceller.Go(func() {
		for ctx.Err() == nil {
			_, _ = d.pg.Exec(ctx, `SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep' UNION ALL SELECT pg_sleep(0.02) IS NULL`)
		}
	})
	return func() { cancel(); canceller.Wait() }
}

func TestACommitThatTimesOutOnItsStandbyIsNotLost(t *testing.T) {
	t.Parallel()
	d := deployReplicated(t, true)
	r := d.spawn()
	before := r.payment()
	w := r.payment()
	r.expect("200 stored", before)
	d.standby.Link.Stop()

	r.expect(unavailable, w)
	d.stored(before, w) // visible, but only here
	r.expect(unavailable, w)
	require.EqualValues(t, 1, d.rescueDepth(t))
	r.awaitMetric("postgres_up", 0)

	d.failOver()
	d.stored(before, w)
	r.eventually("200 duplicate", w)
	require.Equal(t, "1", d.pg.Text(t, `SELECT count(*) FROM allscale.payments WHERE seq > 2`), "a reader that saw it at 2 sees what follows")
}

func TestNoWayToARowTrustsOneThatTheStandbyMayLack(t *testing.T) {
	t.Parallel()
	api := allscaletest.New(t, apiKey, apiSecret)
	api.SetIntent("missed", 20)
	d := deployReplicated(t, true, "ALLSCALE_BASE_URL="+api.URL)
	d.pg.Run(t, `ALTER DATABASE postgres SET client_min_messages = error`) // which would hide the warning
	r := d.spawn()
	r.expect("401 timestamp_out_of_range", untimely(r.payment(), -time.Hour))
	require.Contains(t, d.ok("doctor"), "standbys confirm commits")
	d.standby.Link.Stop()
	stopCancelling := d.cancelWaits()
	r.awaitMetric("postgres_up", 0) // before any webhook comes

	payment := r.payment()
	payout := r.payout()
	garbled := r.payment("amount_coins=much")
	for range 2 { // new, and then a duplicate
		r.expect(unavailable, garbled)
		r.expect(unavailable, payment)
		r.expect(unavailable, payout)
		r.expect(unavailable, r.resent(payment, "status=10"))
		require.Contains(t, d.fails("reconcile", "missed"), "standbys did not confirm")
	}
	require.Contains(t, d.fails("quarantine", "retry", "--all"), "standbys did not confirm")
	require.Regexp(t, "FAIL .*bring back a standby", d.fails("doctor"))
	r.stop(syscall.SIGKILL)
	r = d.spawn()
	r.expect(unavailable, r.resent(payment))
	require.EqualValues(t, 4, d.rescueDepth(t))

	stopCancelling()
	d.failOver()
	d.drained()
	require.Equal(t, "quarantined", d.pg.Text(t, `SELECT outcome FROM allscale.deliveries WHERE webhook_id = '`+garbled.Stamp.ID+`'`))
	d.stored(payment)
	require.Equal(t, payout.Stamp.ID, d.pg.Text(t, `SELECT webhook_id FROM allscale.claim_link_events`))
}

func TestWhatAnAsynchronousStandbyLosesIsNoticed(t *testing.T) {
	t.Parallel()
	d := deployReplicated(t, false)
	r := d.spawn()
	r.pay(1)
	d.standby.Database.Await(t, "2", `SELECT count(*) FROM allscale.deliveries`)
	d.standby.Link.Stop()
	r.pay(16) // as far as the standby's sequence will skip

	d.failOver()
	d.requireWentBack(r)
	r.pay(1)
	d.requireAbove(34)
}

func TestAFullDiskCountsAgainstHealth(t *testing.T) {
	t.Parallel()
	postgres, pg := testenv.OwnPostgres(t)
	disk := filepath.Join(postgres.Dir, "disk")
	require.NoError(t, os.Mkdir(disk, 0o700))
	if output, err := exec.CommandContext(t.Context(), "mount", "-t", "tmpfs", "-o", "size=2m", "disk", disk).CombinedOutput(); err != nil {
		t.Skipf("a small disk takes Linux and root: %s", output)
	}
	t.Cleanup(func() { postgres.Stop(); _ = exec.CommandContext(context.Background(), "umount", disk).Run() })
	_, err := localdb.Unprivileged(disk)
	require.NoError(t, err)
	pg.Run(t, `CREATE TABLESPACE small LOCATION '`+disk+`'`)
	pg.Run(t, `ALTER DATABASE postgres SET default_tablespace = small`)

	d := deployOn(t, pg, testenv.NewRedis(t), "REDIS_URL=none")
	r := d.spawn()
	r.expect("200 stored", r.payment())
	require.ErrorIs(t, os.WriteFile(disk+"/ballast", make([]byte, 2<<20), 0o600), syscall.ENOSPC)
	testenv.Eventually(t, func(c require.TestingT) { require.Equal(c, unavailable, <-inBackground(t.Context(), r.payment())) })
	r.awaitUnfit()
	require.Regexp(t, "FAIL .*full disk.*No space left", d.fails("doctor"))
	d.spawn().awaitUnfit()

	require.NoError(t, os.Remove(disk+"/ballast"))
	r.awaitReady(http.StatusOK) // with no webhook to show it
	r.expect("200 stored", r.payment())
}

func TestAnotherReplicaTakesOverSending(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	s.answers(func(_ event, _ http.ResponseWriter, r *http.Request) int { <-r.Context().Done(); return 0 })
	doomed := d.spawn(s.settings()...)
	doomed.order("in flight")
	testenv.Eventually(t, func(t require.TestingT) { require.Positive(t, s.asked()) })
	heir := d.spawn(s.settings()...)
	doomed.stop(syscall.SIGKILL)
	s.answers(nil)
	heir.order("later")
	s.has("in flight", "later")
}

func TestACommandSaysDoneOnlyOfWhatWillLast(t *testing.T) {
	t.Parallel()
	d := deployReplicated(t, true)
	r := d.spawn()
	r.order("a")
	r.expect("422 invalid_payload", r.payment("amount_coins=lots"))
	r.stop(syscall.SIGTERM)
	d.pg.Run(t, `INSERT INTO allscale.destinations (name, cursor, began_after) VALUES ('shop', 1, 0);
		INSERT INTO allscale.parked_events (destination, seq, attempts, next_attempt_at, last_error) VALUES ('shop', 1, 1, now(), '')`)
	d.pg.Run(t, `ALTER DATABASE postgres SET synchronous_commit = off`)
	d.standby.Link.Stop()
	defer d.cancelWaits()()
	for _, command := range []string{
		"erase --order a --yes", "erase --order a --yes", "quarantine dismiss 2",
		"forward dismiss 1", "forward dismiss --pages", "forward pause", "forward replay --after 0 --yes", "forward remove shop",
	} {
		require.Contains(t, d.fails(strings.Fields(command)...), "standbys did not confirm", command)
	}
}

func TestADuplicateWaitsForTheStandbyWithoutLogicalMessages(t *testing.T) {
	t.Parallel()
	d := deployReplicated(t, true)
	d.pg.Run(t, `CREATE ROLE receiver LOGIN;`+documented(t, "deploying.md", "A role that owns nothing", "sql")+`
		DO $$ DECLARE f regprocedure; BEGIN
			FOR f IN SELECT oid FROM pg_proc WHERE proname = 'pg_logical_emit_message' LOOP EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', f); END LOOP;
		END $$`)
	r := d.spawn("DATABASE_URL=" + d.as("receiver"))
	w := r.payment()
	r.expect("200 stored", w)
	r.expect("200 duplicate", r.resent(w))
	d.standby.Link.Stop()
	defer d.cancelWaits()()
	r.expect(unavailable, r.resent(w))
}
