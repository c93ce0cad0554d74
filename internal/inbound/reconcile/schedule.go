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

// For a checkout's first minute, and for the first minute of each status in which money has moved, the checkout is
// polled often enough that a lost webhook is found within ten seconds of its grace time.
const (
	closeWatch    = time.Minute
	shortestPause = 2 * time.Second
	closePause    = 7 * time.Second
)

// afterAnswer schedules a watch's next check once AllScale has given its status. Pauses are worked out from elapsed
// times, so no count of attempts is kept.
func afterAnswer(w checkouts.Watch, status payload.Status) checkouts.Next {
	if !moneyMoved(status) {
		return until(w.Age, unpaidLimit, checkouts.EndGaveUp, min(idlePause(w.Age), unpaidLimit-w.Age))
	}
	var unchangedFor time.Duration
	if w.Status != nil && *w.Status == status {
		unchangedFor = w.InStatusFor
	}
	return until(w.Age, longLimit, checkouts.EndGaveUp, steadyPause(unchangedFor))
}

// afterFailure schedules a watch's next check after a failed check. An id that AllScale does not know is given up soon.
// After any other failure the watch lasts until longLimit, since the intent may well be paid.
func afterFailure(w checkouts.Watch, unknownID bool) checkouts.Next {
	switch {
	case w.Status == nil && unknownID: // an intent that AllScale has described before is not unknown
		return until(w.Age, unknownIDLimit, checkouts.EndNotFound, steadyPause(w.Age))
	case w.Status != nil && moneyMoved(*w.Status):
		return until(w.Age, longLimit, checkouts.EndGaveUp, steadyPause(w.InStatusFor))
	default:
		return until(w.Age, longLimit, checkouts.EndGaveUp, steadyPause(w.Age))
	}
}

func moneyMoved(status payload.Status) bool {
	return status != payload.StatusCreated && status != payload.StatusPaying
}

// idlePause is the pause while no money has moved. It grows with age, so that an abandoned checkout costs about 30
// calls.
func idlePause(age time.Duration) time.Duration {
	if age < closeWatch {
		return min(max(age, shortestPause), closePause)
	}
	return age / 2
}

func steadyPause(waited time.Duration) time.Duration {
	longest := time.Hour
	if waited < closeWatch {
		longest = closePause
	}
	return min(max(waited/4, shortestPause), longest)
}

func until(age, limit time.Duration, end checkouts.EndReason, pause time.Duration) checkouts.Next {
	if age >= limit {
		return checkouts.Next{End: end}
	}
	return checkouts.Next{In: pause}
}
