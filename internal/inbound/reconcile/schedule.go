package reconcile

import (
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// How long a watch may last.
const (
	unknownIDLimit = 10 * time.Minute
	unpaidLimit    = 48 * time.Hour
	// Once money has moved, a manual review can take days and still confirm.
	longLimit = 30 * 24 * time.Hour
)

func afterAnswer(status payload.Status, age time.Duration) store.Next {
	if status == payload.StatusCreated || status == payload.StatusPaying {
		return backOff(age, unpaidLimit, store.EndGaveUp)
	}
	return backOff(age, longLimit, store.EndGaveUp)
}

// afterFailure is patient with an outage, since the intent may well be paid.
func afterFailure(unknownID bool, age time.Duration) store.Next {
	if unknownID {
		return backOff(age, unknownIDLimit, store.EndNotFound)
	}
	return backOff(age, longLimit, store.EndGaveUp)
}

// backOff waits a quarter of the watch's age, which needs no count of attempts.
func backOff(age, limit time.Duration, end store.EndReason) store.Next {
	if age >= limit {
		return store.Next{End: end}
	}
	return store.Next{In: min(max(age/4, 2*time.Second), time.Hour)}
}
