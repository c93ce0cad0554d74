package forward

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// How often a sender says again what its settings are.
const declareInterval = lease / 3

// declare tells the other replicas what this one wants.
func (s *sender) declare(ctx context.Context, lasts time.Duration) error {
	return s.Outboxes.Declare(ctx, s.Sender, time.Since(s.configuredAt), lasts)
}

// keepDeclaring ends by saying that the sender has stopped. Unless a reload
// has replaced it, what it wanted is kept for a while, since it may be back.
func (s *sender) keepDeclaring(ctx context.Context) {
	for s.Pacer.Wait(ctx, declareInterval) {
		if s.Database.Status().Current {
			_ = s.declare(ctx, lease+s.IdleInterval) // holding fails in the same way, and says so
		}
	}
	lasts := time.Duration(0)
	if s.replaced.Load() {
		lasts = -feed.Linger
	}
	if s.Database.Status().Current {
		_ = s.declare(context.WithoutCancel(ctx), lasts) // or else it expires
	}
}
