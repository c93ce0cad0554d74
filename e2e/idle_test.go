//go:build slow

package e2e

import (
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// meter forwards a port to a server, and counts the bytes sent to it.
type meter struct {
	addr  string
	bytes atomic.Int64
}

func (m *meter) Write(data []byte) (int, error) {
	m.bytes.Add(int64(len(data)))
	return len(data), nil
}

func newMeter(t *testing.T, upstream string) *meter {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	m := &meter{addr: listener.Addr().String()}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				if server, err := new(net.Dialer).DialContext(t.Context(), "tcp", upstream); err == nil {
					go func() { _, _ = io.Copy(server, io.TeeReader(client, m)); _ = server.Close() }()
					_, _ = io.Copy(client, server)
				}
			}()
		}
	}()
	return m
}

func TestAnIdleReplicaFallsSilentUntilThereIsWork(t *testing.T) {
	t.Parallel()
	postgres, pg := testenv.OwnPostgres(t)
	server, redis := testenv.OwnRedis(t)
	toPostgres := newMeter(t, pg.Addr)
	toRedis := newMeter(t, server.Addr())
	d := deployOn(t, pg, redis, "IDLE_INTERVAL=10m", "DATABASE_URL="+localdb.PostgresURL(toPostgres.addr, pg.Name), "REDIS_URL=redis://"+toRedis.addr)
	s := newShop(t)
	p := newPhone(t)
	r := d.spawn(append(s.settings(), p.notify(), p.heartbeat())...)
	// Silence for several rounds of every loop, while it is probed and scraped.
	awaitSilence := func() {
		var sent int64
		since := time.Now()
		testenv.Eventually(t, func(t require.TestingT) {
			require.Equal(t, http.StatusOK, get(t, r.public+"/readyz").Status)
			require.EqualValues(t, 1, r.metric(t, "postgres_up"))
			if now := toPostgres.bytes.Load() + toRedis.bytes.Load(); now != sent {
				sent = now
				since = time.Now()
			}
			require.Greater(t, time.Since(since), 4*time.Second)
		})
		pg.Await(t, "0", `SELECT count(*) FROM pg_stat_activity WHERE application_name = 'allscale-receiver'`)
	}
	awaitSilence()
	first := r.payment()
	rescued := r.payment()
	r.expect("200 stored", first)
	pg.Await(t, "1", `SELECT max(last_seq) FROM allscale.payment_totals`) // the loops are awake

	postgres.Stop()
	r.expect(unavailable, rescued)
	testenv.Eventually(t, func(t require.TestingT) {
		require.Greater(t, r.metric(t, "rescue_oldest_age_seconds"), (idle.After + 2*time.Second).Seconds(), "it stays awake")
	})
	postgres.Restart(t)
	d.stored(first, rescued)
	s.hasAll(d)
	awaitSilence()

	d.register("a", "a", "99")
	r.order("a")
	p.hears("Order a: ")
	awaitSilence()
	sent := toPostgres.bytes.Load() + toRedis.bytes.Load()
	beats := p.beats.Load()
	testenv.Eventually(t, func(t require.TestingT) { require.Greater(t, p.beats.Load(), beats) })
	require.Equal(t, sent, toPostgres.bytes.Load()+toRedis.bytes.Load())
	d.status(2, "1 with a wrong amount.*A receiver is running")
}
