//go:build slow

package e2e

import (
	"context"
	"io"
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestEntriesOfADeadReplicaAreTakenOver(t *testing.T) {
	d := deploy(t)
	doomed := d.spawn()
	_, release := d.blockWrites()
	w := doomed.payment()
	doomed.expect(unavailable, w)
	testenv.Eventually(t, func(t require.TestingT) {
		pending, err := d.redis.XPending(context.Background(), rescue.StreamKey, "receivers").Result()
		require.NoError(t, err)
		require.EqualValues(t, 1, pending.Count)
	})
	doomed.stop(syscall.SIGKILL)
	d.disconnect()
	release()
	require.EqualValues(t, 1, d.rescueDepth(t), "it was read, but not committed")
	d.stored()

	d.serve()
	d.stored(w)
	d.drained()
}

func TestAHungPostgresCountsAsDead(t *testing.T) {
	timeouts := config.DefaultTimeouts
	require.LessOrEqual(t, timeouts.Nonce+timeouts.Statement+timeouts.Redis, 5*time.Second)
	d := deploy(t)
	r, proxy := throughProxy(t, d)
	proxy.DropRequests(t)
	w := r.payment()
	r.expect(unavailable, w)
	r.awaitMetric("postgres_up", 0)
	r.awaitReady(http.StatusOK)
	r.awaitPage("/", "1 waiting")

	proxy.Heal(t)
	d.stored(w)
	r.eventually("200", r.payment())
}

func TestPostgresCommitsButItsReplyIsLost(t *testing.T) {
	d := deploy(t)
	r, proxy := throughProxy(t, d)
	awaitWriter, release := d.blockWrites()
	w := r.payment()
	answered := inBackground(t.Context(), w)
	awaitWriter()
	proxy.DropReplies(t)
	release()
	d.stored(w)
	require.Equal(t, unavailable, <-answered)

	proxy.Heal(t)
	d.drained()
	r.eventually("200 duplicate", w)
	d.stored(w)
}

func TestSlowClientsAreCutOffAndHoldUpNobody(t *testing.T) {
	r := deploy(t, "MAX_INFLIGHT_BYTES=1MiB").serve()
	w := r.payment()
	inHeaders := r.stall(w, len(w.Body)+10)
	inBody := r.stall(r.padded(1<<20), 1)

	_, err := inBody.Read(make([]byte, 1)) // "100 Continue": it has been given the whole budget
	require.NoError(t, err)
	r.expect("503 overloaded", r.padded(20<<10))
	require.NotEmpty(t, r.expect("503 overloaded", r.padded(20<<10), chunked).Header.Get("Retry-After"))
	r.expect("200 stored", r.payment())

	_, err = io.ReadAll(inHeaders)
	require.NoError(t, err, "the receiver closed it")
	answer, _ := io.ReadAll(inBody)
	require.Contains(t, string(answer), "incomplete_body")
	r.eventually("200 stored", r.padded(1<<20))
}
