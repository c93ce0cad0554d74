package e2e

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func (r *receiver) awaitUnfit() {
	r.t.Helper()
	r.awaitMetric("postgres_up", 0)
	r.awaitReady(http.StatusServiceUnavailable)
}

func TestHealthAndDoctorFindEachRightThatARedisUserLacks(t *testing.T) {
	d, server := ownRedis(t)
	allow := func(rules ...any) {
		rules = append([]any{"ACL", "SETUSER", "shop", "on", ">hush", "resetkeys", "-@all", "~allscale:*", "+@scripting", "+@stream", "+get", "+set", "+del"}, rules...)
		require.NoError(t, d.redis.Do(t.Context(), rules...).Err())
	}
	allow()
	d.shell = d.with("REDIS_URL=redis://shop:hush@" + server.Addr())
	exercise(t, d).stop(syscall.SIGTERM)
	d.ok("doctor")

	for _, lacking := range []string{"@scripting", "get", "set", "del", "xadd", "xlen", "xrange", "xgroup", "xreadgroup", "xpending", "xclaim", "xack", "xdel"} {
		allow("-" + lacking)
		require.Regexp(t, `FAIL +REDIS_URL .*\+@scripting`, d.fails("doctor"), lacking)
	}
	allow("resetkeys", "~allscale:{rescue}:*")
	require.Regexp(t, `FAIL +REDIS_URL`, d.fails("doctor"), "the keys of nonces")

	// What cannot be drained yet is still kept, so that replica stays ready.
	for lacking, ready := range map[string]int{"@scripting": http.StatusServiceUnavailable, "xadd": http.StatusServiceUnavailable, "xreadgroup": http.StatusOK} {
		allow("-" + lacking)
		away := d.serve(noPostgres)
		away.awaitMetric("redis_up", 0)
		away.awaitReady(ready)
		allow()
		away.awaitMetric("redis_up", 1)
		away.awaitReady(http.StatusOK)
		away.stop(syscall.SIGTERM)
	}
}

// refuse makes Postgres raise an error for the new payments that meet a condition.
func (d deployment) refuse(condition, code string) (lift func()) {
	d.t.Helper()
	d.pg.Run(d.t, `
		CREATE OR REPLACE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'refused' USING ERRCODE = TG_ARGV[0]; END $$;
		CREATE TRIGGER refuse BEFORE INSERT ON allscale.payments FOR EACH ROW WHEN (`+condition+`) EXECUTE FUNCTION refuse('`+code+`')`)
	return func() { d.pg.Run(d.t, `DROP TRIGGER refuse ON allscale.payments`) }
}

func TestFailingCommitsCountAgainstHealth(t *testing.T) {
	for name, code := range map[string]string{"a broken server": "58030", "a rule that refuses all": "P0001"} {
		t.Run(name, func(t *testing.T) {
			d := deploy(t, "REDIS_URL=none")
			r := d.serve()
			lift := d.refuse("true", code)
			testenv.Eventually(t, func(c require.TestingT) {
				r.expect(unavailable, r.payment())
				require.Equal(c, http.StatusServiceUnavailable, get(c, r.public+"/readyz").Status)
			})
			lift()
			r.expect("200 stored", r.payment())
			r.awaitReady(http.StatusOK)
		})
	}
}

func TestOneRefusedRowDoesNotCountAgainstHealth(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	lift := d.refuse("NEW.order_id IS DISTINCT FROM 'known'", "23503") // as a foreign key would, the rehearsal too
	odd := r.payment()
	good := r.payment("order_id=known")
	r.expect(unavailable, odd)
	r.await("a background task failed") // the drain has been refused as well
	require.Regexp(t, `warn .*trigger or constraint`, d.ok("doctor"))
	r.expect("200 stored", good)
	lift()
	d.stored(good, odd)
	require.NotContains(t, r.text(), "Postgres is unavailable")
}

func TestAFaultOfTheServerIsNeverTheBodys(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	var sent []sample.Webhook
	for _, code := range []string{"54000", "2200H"} { // a full NOTIFY queue; an exhausted sequence
		lift := d.refuse("NEW.seq > 0", code)
		sent = append(sent, r.payment())
		r.expect(unavailable, sent[len(sent)-1])
		lift()
		d.stored(sent...)
	}
}

func TestALostRightCountsAgainstHealthBeforeAnyWebhookComes(t *testing.T) {
	d := deploy(t, "REDIS_URL=none")
	role := "receiver_" + d.pg.Name
	d.pg.Run(t, `CREATE ROLE `+role+` LOGIN;`+strings.ReplaceAll(documented(t, "deploying.md", "A role that owns nothing", "sql"), "receiver", role))
	d.shell = d.with("DATABASE_URL=" + d.as(role))
	r := d.serve()
	r.expect("200 stored", r.payment())
	d.ok("doctor")

	d.pg.Run(t, `REVOKE INSERT ON allscale.deliveries FROM `+role)
	r.awaitUnfit()
	require.Contains(t, d.fails("doctor"), "lacks INSERT on deliveries")
	d.pg.Run(t, `GRANT INSERT ON allscale.deliveries TO `+role)
	r.awaitReady(http.StatusOK)

	d.pg.Run(t, `ALTER TABLE allscale.payments ENABLE ROW LEVEL SECURITY`)
	d.serve().awaitUnfit()
	require.Regexp(t, `FAIL .*row-level security`, d.fails("doctor"))
}

func TestAFullNotifyQueueIsOneWarning(t *testing.T) {
	d := deploy(t)
	// The real queue holds 8 GB.
	d.pg.Run(t, `CREATE FUNCTION public.pg_notification_queue_usage() RETURNS float8 LANGUAGE sql AS 'SELECT 0.95::float8';
		ALTER DATABASE `+d.pg.Name+` SET search_path = public, pg_catalog`)
	r := d.serve()
	r.await("NOTIFY queue is full")
	r.order("a")
	d.pg.Await(t, "1", `SELECT sum(payments) FROM allscale.payment_totals`) // by when it has looked again
	require.Equal(t, 1, strings.Count(r.text(), "NOTIFY queue"))
}
