package notify

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

func TestItBeatsEachMinuteOnlyWhileTheLoopsRun(t *testing.T) {
	var beats atomic.Int64
	monitor := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { beats.Add(1) }))
	defer monitor.Close()
	var watchdog health.Watchdog
	watchdog.Beat("stuck", epoch)
	h := &Heartbeat{
		Ring:     keyring.New(keyring.Keys{HeartbeatURL: secret.New(monitor.URL)}),
		Works:    func(now time.Time) bool { return watchdog.AllSince(now.Add(-150 * time.Second)) },
		Reporter: health.NewReporter(),
		Log:      slog.New(slog.DiscardHandler),
	}
	now := epoch
	for range 600 {
		watchdog.Beat("well", now)
		h.Step(t.Context(), now)
		now = now.Add(time.Second)
	}
	require.EqualValues(t, 3, beats.Load())

	watchdog.Beat("stuck", now)
	h.Step(t.Context(), now)
	require.EqualValues(t, 4, beats.Load(), "at once, since it is overdue")
}
