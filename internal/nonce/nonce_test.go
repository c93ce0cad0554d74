package nonce_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/nonce"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func registry(t *testing.T, redis testenv.Redis) *nonce.Registry {
	t.Helper()
	client, err := redisconn.FromSettings(config.Redis{RedisURL: secret.New(redis.URL)}, testenv.Timeouts)
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return nonce.New(client, testenv.Timeouts.Nonce, metrics.New("test"))
}

func TestOnlyItsHolderGivesANonceBack(t *testing.T) {
	nonces := registry(t, testenv.NewRedis(t))
	first := nonce.Claim{Store: "eu", Nonce: "n", Fingerprint: "first"}
	second := nonce.Claim{Store: "eu", Nonce: "n", Fingerprint: "second"}
	require.Equal(t, nonce.Fresh, nonces.Claim(first))
	require.Equal(t, nonce.Ours, nonces.Claim(first))
	require.Equal(t, nonce.Fresh, nonces.Claim(nonce.Claim{Store: "us", Nonce: "n", Fingerprint: "second"}))

	nonces.Release(t.Context(), second)
	require.Equal(t, nonce.Taken, nonces.Claim(second))
	nonces.Release(t.Context(), first)
	require.Equal(t, nonce.Fresh, nonces.Claim(second))
}

func TestAFrozenRedisIsWaitedForOnce(t *testing.T) {
	require.Less(t, config.DefaultTimeouts.Nonce, 500*time.Millisecond)
	server, redis := testenv.OwnRedis(t)
	nonces := registry(t, redis)
	thaw := server.Freeze(t)
	require.Equal(t, nonce.Unchecked, nonces.Claim(nonce.Claim{Nonce: "1", Fingerprint: "f"}))

	thaw()
	later := nonce.Claim{Nonce: "2", Fingerprint: "f"}
	require.Equal(t, nonce.Unchecked, nonces.Claim(later), "Redis would have answered, had it been asked")
	nonces.Resume()
	require.Equal(t, nonce.Fresh, nonces.Claim(later))
}
