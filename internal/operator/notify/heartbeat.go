package notify

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const beatInterval = time.Minute

// Heartbeat calls HEARTBEAT_URL to show that the receiver is alive. It queries neither Postgres nor Redis, so it can go
// on while a replica is idle.
type Heartbeat struct {
	Ring *keyring.Ring
	// Works reports whether the replica could keep a webhook, and its background loops are running.
	Works    func(now time.Time) bool
	Reporter *health.Reporter
	Log      *slog.Logger

	address secret.Text
	dueAt   time.Time
	failing bool
}

// Step calls the URL if a call is due and Works is true. It is not safe for concurrent use.
func (h *Heartbeat) Step(ctx context.Context, now time.Time) {
	if address := h.Ring.Keys().HeartbeatURL; !address.Equal(h.address) {
		h.address = address
		h.dueAt = now
		h.Reporter.Worked(health.Heartbeat)
	}
	if !h.address.IsSet() || now.Before(h.dueAt) || !h.Works(now) {
		return
	}
	h.dueAt = now.Add(beatInterval)

	callCtx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	err := call(callCtx, http.MethodGet, h.address, nil)
	switch {
	case ctx.Err() != nil:
	case err == nil:
		h.Reporter.Worked(health.Heartbeat)
	default:
		h.Reporter.Failed(health.Heartbeat, err.Error(), now)
		if !h.failing {
			h.Log.Warn("a call to HEARTBEAT_URL failed, and will be made again each minute", "error", err)
		}
	}
	h.failing = err != nil
}
