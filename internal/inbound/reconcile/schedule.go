package reconcile

import (
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// How long a watch may last.
const (
	unknownIDLimit = 10 * time.Minute
	unpaidLimit    = 48 * time.Hour
	// Once money has moved, a manual review can take days and still confirm.
	longLimit = 30 * 24 * time.Hour
)

func afterAnswer(status payload.Status, age time.Duration) checkouts.Next {
	if status == payload.StatusCreated || status == payload.StatusPaying {
		return backOff(age, unpaidLimit, checkouts.EndGaveUp)
	}
	return backOff(age, longLimit, checkouts.EndGaveUp)
}

// afterFailure is patient with an outage, since the intent may well be paid.
func afterFailure(unknownID bool, age time.Duration) checkouts.Next {
	if unknownID {
		return backOff(age, unknownIDLimit, checkouts.EndNotFound)
	}
	return backOff(age, longLimit, checkouts.EndGaveUp)
}

// backOff waits a quarter of the watch's age, which needs no count of attempts.
func backOff(age, limit time.Duration, end checkouts.EndReason) checkouts.Next {
	if age >= limit {
		return checkouts.Next{End: end}
	}
	return checkouts.Next{In: min(max(age/4, 2*time.Second), time.Hour)}
}
