package rescue

import (
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func keys(current, previous string) keyring.Keys {
	return keyring.Keys{Stores: []keyring.Store{
		{Name: "default", Secret: secret.New(current), Previous: secret.New(previous)}, {Name: "second", Secret: secret.New("st_second")},
	}}
}

func delivery(id string) store.Delivery {
	return store.Delivery{
		Store: "default", Kind: payload.KindPayment, WebhookID: id, Body: []byte("\x00\xff" + id), ReceivedAt: time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC),
	}
}

// fixture notes what the drain hands on. The e2e tests follow it into Postgres.
type fixture struct {
	*Drainer
	t         *testing.T
	committed []string
	refuse    string
}

func setUp(t *testing.T, maxEntries int64) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{t: t}
	f.Drainer = New(testenv.NewRedis(t), testenv.Timeouts, keyring.New(keys("st_old", "")), maxEntries, metrics.New("test")).Drainer(
		func(deliveries ...store.Delivery) []record.Result {
			results := make([]record.Result, len(deliveries))
			for i, d := range deliveries {
				require.Equal(t, delivery(d.WebhookID), d)
				if d.WebhookID == f.refuse {
					results[i].Err = errors.New("refused")
				} else {
					f.committed = append(f.committed, d.WebhookID)
				}
			}
			return results
		}, slog.New(slog.DiscardHandler))
	return f
}

func (f *fixture) keep(id string) error {
	return f.Keep(f.t.Context(), delivery(id), id, f.ring.Keys().Stores[0].Secrets())
}

func (f *fixture) drain() string {
	var err error
	more := true
	for more && err == nil {
		more, err = f.DrainOnce(f.t.Context())
	}
	require.Equal(f.t, f.refuse != "", err != nil, err)
	return f.state()
}

func (f *fixture) state() string {
	backlog, err := f.Measure(f.t.Context(), Ownership{Own: []string{mainStream}})
	require.NoError(f.t, err)
	return fmt.Sprintf("committed %v, waiting %d, aside %d", f.committed, backlog.Depth, backlog.SetAside)
}

// The seal was computed apart from this code. If this fails, stored entries no longer open.
func TestFormatVersion1(t *testing.T) {
	opened, authentic := open(redis.XMessage{Values: map[string]any{
		"v": "1", "store": "default", "kind": "payment", "webhook_id": "a", "received_at": "2026-01-02T03:04:05.000000006Z", "hold": "", "body": "\x00\xffa",
		"seals": "525581c8394db66d7aa370b1626a88cf39a9f6907b39c24b0ed878c4d4401737",
	}}, keyring.New(keys("st_old", "")))
	require.True(t, authentic)
	require.Equal(t, delivery("a"), opened)
}

func TestAtItsCapTheStreamRefusesAndNeverTrims(t *testing.T) {
	f := setUp(t, 2)
	require.NoError(t, errors.Join(f.keep("a"), f.keep("a"), f.keep("a"), f.keep("b")), "retries take no room")
	require.ErrorIs(t, f.keep("c"), ErrFull)
	require.Equal(t, "committed [a b], waiting 0, aside 0", f.drain())

	require.NoError(t, f.keep("a"))
	require.Equal(t, "committed [a b], waiting 1, aside 0", f.state(), "an entry that has gone no longer counts as kept")
}

func TestAnEntryStaysUntilItIsCommitted(t *testing.T) {
	f := setUp(t, 10)
	f.refuse = "a"
	require.NoError(t, errors.Join(f.keep("a"), f.keep("b")))
	require.Equal(t, "committed [b], waiting 1, aside 0", f.drain())

	f.refuse = ""
	testenv.Eventually(t, func(t require.TestingT) { require.Equal(t, "committed [b a], waiting 0, aside 0", f.drain()) })
}

func TestAnyChangedFieldSetsAnEntryAside(t *testing.T) {
	f := setUp(t, 10)
	for name, forged := range map[string]string{
		"v": "2", "store": "second", "kind": "claim_link", "webhook_id": "b", "received_at": "2026-01-02T03:04:05Z", "hold": "x", "body": "{}", "seals": "",
	} {
		fields := append(seal(delivery("a"), []secret.Text{secret.New("st_old")}), name, forged) // the last value counts
		require.NoError(t, f.client.XAdd(t.Context(), &redis.XAddArgs{Stream: StreamKey, Values: fields}).Err())
	}
	require.NoError(t, f.keep("good"))
	require.Equal(t, "committed [good], waiting 0, aside 8", f.drain())
}

func TestARotationDestroysNothing(t *testing.T) {
	f := setUp(t, 10)
	require.NoError(t, f.keep("before"))
	f.ring.Replace(keys("st_new", "st_old"))
	require.NoError(t, f.keep("during"))
	f.ring.Replace(keys("st_new", ""))
	require.Equal(t, "committed [during], waiting 0, aside 1", f.drain())

	f.ring.Replace(keys("st_new", "st_old"))
	require.NoError(t, f.ReviewAside(t.Context()))
	require.Equal(t, "committed [during before], waiting 0, aside 0", f.state())
}
