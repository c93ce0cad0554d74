package reconcile

import (
	"errors"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// A webhook is only as good as its secret, so the API is a second witness of each watched checkout's payment. This file
// decides when the API denies a payment. It does no I/O.

const (
	// A status that is not final denies a payment only after this many grace times.
	gracesUntilFinal = 60
	// An amount may have 78 digits on either side of its point, and a denial must fit into a message.
	longestAmountShown = 40
)

// At least this share of the amount must have been paid. The trigger follow_checkout has the same figure.
var leastShare = decimal.New(99, -2)

// Denial is how the API denies a payment, as the end of the sentence "AllScale's API says that ...". It is empty if
// the API confirms the payment, or says nothing.
type Denial string

// denialByAnswer judges the API's description of a checkout.
func denialByAnswer(w checkouts.Watch, intent payload.Intent, grace time.Duration) Denial {
	switch {
	case w.PaidFor == nil || *w.PaidFor <= grace:
		return ""
	case intent.Status < 0:
		return "the checkout is " + statusInWords(intent.Status)
	case isShort(intent):
		if paid := intent.ActualPaidAmount.String(); len(paid) <= longestAmountShown {
			return Denial("only " + paid + " was paid")
		}
		return "too little was paid"
	// CONFIRMED is final, so a status that is not final after it is a stale answer.
	case intent.Status != payload.StatusConfirmed && !w.WasConfirmed && *w.PaidFor/gracesUntilFinal > grace:
		return "the checkout is still " + statusInWords(intent.Status)
	default:
		return ""
	}
}

// denialByError judges a call that failed. The API may forget an old checkout, so it cannot deny one that it has confirmed.
func denialByError(w checkouts.Watch, err error, grace time.Duration) Denial {
	// Once the API has described a checkout, its id is valid, and an invalid request has another cause.
	unknown := allscale.HasCode(err, allscale.CodeNotFound) || isUnknownID(err) && w.Status == nil
	if unknown && !w.WasConfirmed && w.PaidFor != nil && *w.PaidFor > grace {
		return "it does not know the checkout"
	}
	return ""
}

func isUnknownID(err error) bool {
	return allscale.HasCode(err, allscale.CodeNotFound, allscale.CodeValidation) || errors.Is(err, allscale.ErrBadID)
}

// isShort reports whether the API says that too little was paid. A null amount says nothing.
func isShort(intent payload.Intent) bool {
	if intent.ActualPaidAmount == nil || intent.AmountCoins == nil {
		return false
	}
	paid := decimal.RequireFromString(intent.ActualPaidAmount.String())
	asked := decimal.RequireFromString(intent.AmountCoins.String())
	return paid.LessThan(asked.Mul(leastShare))
}

func statusInWords(status payload.Status) Denial {
	if status.Name() == status.String() { // it has no name
		return Denial("in " + status.String())
	}
	return Denial(status.Name())
}
