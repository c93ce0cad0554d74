package forward

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// How often a sender renews the declaration of its settings.
const declareInterval = lease / 3

// declare records this sender's settings in Postgres, so that other replicas know which events it wants. The
// declaration expires after lasts.
func (s *sender) declare(ctx context.Context, lasts time.Duration) error {
	return s.Outboxes.Declare(ctx, s.Sender, time.Since(s.configuredAt), lasts)
}

// keepDeclaring renews the declaration until ctx ends, and then declares that the sender has stopped. The events that
// it wanted still count as wanted for feed.Linger, since the replica may come back. If a reload replaced the sender,
// they stop counting at once.
func (s *sender) keepDeclaring(ctx context.Context) {
	for s.Pacer.Wait(ctx, declareInterval) {
		if s.Database.Status().Current {
			// The error is dropped, since hold fails in the same way, and run logs that.
			_ = s.declare(ctx, lease+s.IdleInterval)
		}
	}
	lasts := time.Duration(0)
	if s.replaced.Load() {
		lasts = -feed.Linger
	}
	if s.Database.Status().Current {
		_ = s.declare(context.WithoutCancel(ctx), lasts) // if this fails, the declaration expires by itself
	}
}
