package e2e

import (
	"net/http"
	"slices"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestRescueSurvivesForgeryAndRotation(t *testing.T) {
	d := deploy(t)
	old := d.serve(noPostgres)
	w := old.payment()
	old.expect(unavailable, w)
	old.stop(syscall.SIGTERM)
	entry := d.redis.XRange(t.Context(), rescue.StreamKey, "-", "+").Val()[0].Values
	entry["body"] = string(set(t, sample.Payment(), "webhook_id=forged"))
	entry["webhook_id"] = "forged"
	require.NoError(t, d.redis.XAdd(t.Context(), &redis.XAddArgs{Stream: rescue.StreamKey, Values: entry}).Err())

	r := d.serve("ALLSCALE_API_SECRET=st_hush_new")
	r.awaitMetric("rescue_set_aside", 2)
	r.awaitMetric(`rescue_entries_total{event="set_aside"}`, 2)
	d.stored()

	d.write(".env", "ALLSCALE_API_SECRET_PREVIOUS="+apiSecret)
	r.awaitMetric("rescue_set_aside", 1)
	d.stored(w)
}

func TestConnectionsLeftReadOnlyByAFailoverAreReplaced(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	admin, err := d.pg.Acquire(t.Context())
	require.NoError(t, err)
	defer admin.Release()
	_, err = admin.Exec(t.Context(), `ALTER DATABASE `+d.pg.Name+` SET default_transaction_read_only = on`)
	require.NoError(t, err)
	d.disconnect()
	w := r.payment()
	r.expect(unavailable, w)
	r.awaitPage("/", "read-only")

	// As after a failover, only new connections can write.
	_, err = admin.Exec(t.Context(), `ALTER DATABASE `+d.pg.Name+` RESET default_transaction_read_only`)
	require.NoError(t, err)
	d.stored(w)
	r.eventually("200", r.payment())
}

func TestAsynchronousCommitDoesNotWeakenA200(t *testing.T) {
	t.Parallel()
	postgres, pg := testenv.OwnPostgres(t, "wal_writer_delay=10s")
	d := deployOn(t, pg, testenv.NewRedis(t))
	d.ok("migrate")
	pg.Run(t, `ALTER DATABASE postgres SET synchronous_commit = off`)
	r := d.serve()
	var sent []sample.Webhook
	for range 10 {
		sent = append(sent, r.payment())
		r.expect("200 stored", sent[len(sent)-1])
	}
	postgres.Kill(t)
	postgres.Restart(t)
	require.Equal(t, "10", pg.Text(t, `SELECT count(*) FROM allscale.payments`))
	d.stored(sent...)
}

func TestAPostgresThatRefusesStopsTheStart(t *testing.T) {
	d := deployEmpty(t)
	for env, want := range map[string]string{
		"DATABASE_URL=postgres://postgres:hush@" + d.pg.Addr + "/absent":       `database "absent" does not exist`,
		"DATABASE_URL=postgres://nobody:hush@" + d.pg.Addr + "/postgres":       `role "nobody" does not exist`,
		"DATABASE_URL=postgres://postgres@" + d.pg.Addr + "/x?sslmode=require": "refused TLS",
		"AUTO_MIGRATE=false":                  "run `receiver migrate`",
		"DATABASE_URL=":                       "DATABASE_URL is not set",
		"REDIS_URL=":                          "REDIS_URL is not set",
		"REDIS_URL=redis://:hush#x@127.0.0.1": "REDIS_URL is not usable",
		"ALLSCALE_API_SECRET=' '":             "ALLSCALE_API_SECRET is blank",
		"ALLSCALE_BASE_URL=ftp://127.0.0.1":   "ALLSCALE_BASE_URL must be",
	} {
		require.Contains(t, d.with(env).fails("serve"), want)
	}
	d.pg.Run(t, `CREATE SCHEMA allscale; CREATE TABLE allscale.payments ()`)
	require.Contains(t, d.fails("serve"), `"payments" already exists`)
}

func ownRedis(t *testing.T, env ...string) (deployment, testenv.Server) {
	t.Helper()
	t.Parallel()
	server, redis := testenv.OwnRedis(t)
	return deployOn(t, testenv.NewMigrated(t), redis, env...), server
}

func TestRequestsGoOnWhileRedisIsFrozen(t *testing.T) {
	d, server := ownRedis(t)
	r := d.serve()
	thaw := server.Freeze(t)
	first := r.payment()
	r.expect("200 stored", first)
	r.expect("200 duplicate", first)
	r.awaitMetric("nonces_unchecked_total", 2)
	r.awaitMetric("redis_up", 0)
	r.awaitReady(http.StatusOK)

	thaw()
	r.awaitMetric("redis_up", 1)
	r.eventually("409 nonce_replayed", first)
	d.stored(first)
}

func TestRedisSetsTheNonceButItsReplyIsLost(t *testing.T) {
	for required, want := range map[string]string{"false": "200 stored", "true": unavailable} {
		t.Run("REDIS_REQUIRED="+required, func(t *testing.T) {
			d, server := ownRedis(t, "REDIS_REQUIRED="+required)
			proxy := testenv.NewProxy(t, server.Addr())
			r := d.serve("REDIS_URL=redis://" + proxy.Listen)
			sent := []sample.Webhook{r.payment()}
			r.eventually("409 nonce_replayed", sent[0])
			// A probe may take the open connection first, and then the SET is never sent.
			claimed := false
			for !claimed {
				require.Less(t, len(sent), 20)
				w := r.payment()
				proxy.DropReplies(t)
				r.expect(want, w)
				claimed = slices.Contains(d.nonces(), "allscale:nonce:default:"+w.Stamp.Nonce)
				sent = append(sent, w)
				require.Equal(t, "1", d.pg.Text(t, `SELECT count(*) FROM allscale.deliveries WHERE webhook_id = $1`, w.Stamp.ID), "it is kept either way")

				proxy.Heal(t)
				r.eventually("409 nonce_replayed", w)
			}
			d.stored(sent...)
		})
	}
}

func TestRedisRefusesWritesOrForgets(t *testing.T) {
	d, server := ownRedis(t)
	r := d.serve()
	do := func(args ...any) func() { return func() { require.NoError(t, d.redis.Do(t.Context(), args...).Err()) } }
	var sent []sample.Webhook
	for _, fault := range []struct{ begin, end func() }{
		{do("CONFIG", "SET", "maxmemory", "1"), do("CONFIG", "SET", "maxmemory", "0")},
		{do("REPLICAOF", "127.0.0.1", "1"), do("REPLICAOF", "NO", "ONE")},
		{func() { server.Kill(t) }, func() { server.Restart(t) }},
	} {
		w := r.payment()
		fault.begin()
		r.expect("200 stored", w)
		r.expect("200 duplicate", w)
		r.awaitMetric("redis_up", 0)
		fault.end()
		r.eventually("409 nonce_replayed", w)
		do("FLUSHALL")()
		r.expect("200 duplicate", w)
		sent = append(sent, w)
	}
	d.stored(sent...)
	require.GreaterOrEqual(t, r.metric(t, `redis_errors_total{operation="claim"}`), 6.0)
}

func TestAFullRedisCanStillBeDrained(t *testing.T) {
	d, _ := ownRedis(t)
	away := d.serve(noPostgres)
	w := away.payment()
	away.expect(unavailable, w)
	require.NoError(t, d.redis.ConfigSet(t.Context(), "maxmemory", "1").Err())
	away.awaitReady(http.StatusServiceUnavailable)

	d.serve()
	d.stored(w)
	d.drained()
}
