package reconcile

import (
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const day = 24 * time.Hour

// How long a watch may last.
const (
	unknownIDLimit = 10 * time.Minute
	// A store's checkouts may be payable for this long, and a manual review can take days and still confirm.
	longLimit = 30 * day
)

// For a checkout's first minute, and for the first minute of each status in which money has moved, the checkout is
// polled often enough that a lost webhook is found within ten seconds of its grace time.
const (
	closeWatch    = time.Minute
	shortestPause = 2 * time.Second
	closePause    = 7 * time.Second
)

// No pause may be longer than an hour or half the watch's age, whichever is more. The SQL function is_watch_ahead takes
// a longer one for the work of a wrong clock.
const (
	longestSteadyPause = time.Hour
	longestPaidPause   = day
	longestIdlePause   = 3 * day
)

// afterFinding schedules a watch's next check once AllScale has described its checkout. Pauses are worked out from
// elapsed times, so no count of attempts is kept.
func afterFinding(w checkouts.Watch, intent payload.Intent, finding Finding, grace time.Duration) checkouts.Next {
	confirmed := finding == Recovered || finding == Present
	switch {
	case finding == Conflict:
		return checkouts.Next{End: checkouts.EndConflict}
	case finding == Waiting:
		return checkouts.Next{In: min(grace-w.ConfirmedFor, longestSteadyPause)}
	case confirmed && !isShort(intent):
		return checkouts.Next{End: checkouts.EndFinal}
	case w.PaidFor != nil && finding == Pending:
		return untilConfirmed(w, checkouts.EndGaveUp)
	case w.PaidFor != nil:
		return untilConfirmed(w, checkouts.EndFinal)
	case confirmed: // too little was paid, by a payment that is too new to be denied
		return checkouts.Next{In: shortestPause}
	case finding == NotPaid:
		return checkouts.Next{End: checkouts.EndFinal}
	default:
		return whileUnpaid(w, intent.Status)
	}
}

// whileUnpaid schedules a checkout that has no payment, and whose status is not final.
func whileUnpaid(w checkouts.Watch, status payload.Status) checkouts.Next {
	if !moneyMoved(status) {
		return until(w.Age, w.Overdue, longLimit, checkouts.EndGaveUp, idlePause(w.Age))
	}
	var unchangedFor time.Duration
	if w.Status != nil && *w.Status == status {
		unchangedFor = w.InStatusFor
	}
	return until(w.Age, w.Overdue, longLimit, checkouts.EndGaveUp, steadyPause(unchangedFor))
}

// untilConfirmed schedules a checkout that has a payment which the API has not confirmed. The payment's age counts,
// and not the watch's. The SQL function keep_asking holds every other writer to the same pauses and limit.
func untilConfirmed(w checkouts.Watch, end checkouts.EndReason) checkouts.Next {
	next := until(*w.PaidFor, w.Overdue, longLimit, end, min(max(*w.PaidFor/4, shortestPause), longestPaidPause))
	next.In = min(next.In, max(longestSteadyPause, w.Age/2))
	return next
}

// afterFailure schedules a watch's next check after a failed check. An unpaid id that AllScale does not know is given
// up soon. After any other failure the watch lasts until longLimit, since the intent may well be paid.
func afterFailure(w checkouts.Watch, unknownID bool) checkouts.Next {
	neverKnown := unknownID && w.Status == nil // an intent that AllScale has described before is not unknown
	switch {
	case w.PaidFor != nil && neverKnown:
		return untilConfirmed(w, checkouts.EndNotFound)
	case w.PaidFor != nil:
		return untilConfirmed(w, checkouts.EndGaveUp)
	case neverKnown:
		return until(w.Age, w.Overdue, unknownIDLimit, checkouts.EndNotFound, steadyPause(w.Age))
	case w.Status != nil && moneyMoved(*w.Status):
		return until(w.Age, w.Overdue, longLimit, checkouts.EndGaveUp, steadyPause(w.InStatusFor))
	default:
		return until(w.Age, w.Overdue, longLimit, checkouts.EndGaveUp, steadyPause(w.Age))
	}
}

func moneyMoved(status payload.Status) bool {
	return status != payload.StatusCreated && status != payload.StatusPaying
}

// idlePause is the pause while no money has moved. It grows with age, so that an abandoned checkout costs about 40
// calls.
func idlePause(age time.Duration) time.Duration {
	if age < closeWatch {
		return min(max(age, shortestPause), closePause)
	}
	return min(age/2, longestIdlePause)
}

func steadyPause(waited time.Duration) time.Duration {
	longest := longestSteadyPause
	if waited < closeWatch {
		longest = closePause
	}
	return min(max(waited/4, shortestPause), longest)
}

// until pauses a watch until its age reaches the limit, and then ends it.
//
// Only a check that was itself scheduled for the limit, or later, ends a watch. So two readings of the clock must agree,
// and a clock that is set forward for less than a day ends no watch that had days to go.
func until(age, overdue, limit time.Duration, end checkouts.EndReason, pause time.Duration) checkouts.Next {
	ageWhenDue := age - overdue
	switch {
	case age < limit:
		return checkouts.Next{In: min(pause, limit-age)}
	case ageWhenDue < limit:
		return checkouts.Next{In: min(age/2, day)}
	case overdue < 0: // a shop brought this check forward, and the scheduled one is still to come
		return checkouts.Next{In: -overdue}
	default:
		return checkouts.Next{End: end}
	}
}
