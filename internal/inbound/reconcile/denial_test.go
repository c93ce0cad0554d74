package reconcile

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

func paidFor(age time.Duration) checkouts.Watch { return checkouts.Watch{PaidFor: &age} }

func TestWhichAnswersDenyAPayment(t *testing.T) {
	amount := func(text string) *payload.Amount {
		if text == "" {
			return nil
		}
		parsed, err := payload.ParseAmount(text)
		require.NoError(t, err)
		return &parsed
	}
	const grace = time.Minute
	late := paidFor(grace + time.Second)
	confirmedBefore := checkouts.Watch{PaidFor: new(day), WasConfirmed: true}
	for name, c := range map[string]struct {
		watch       checkouts.Watch
		status      payload.Status
		paid, asked string
		want        Denial
	}{
		"no payment":            {checkouts.Watch{Age: day}, payload.StatusTimeout, "1", "100", ""},
		"within the grace time": {paidFor(grace), payload.StatusTimeout, "1", "100", ""},
		"expired":               {late, payload.StatusTimeout, "", "100", "the checkout is TIMEOUT"},
		"a new negative status": {late, -9, "", "100", "the checkout is in status -9"},
		"failed after all":      {confirmedBefore, payload.StatusFailed, "100", "100", "the checkout is FAILED"},
		"confirmed":             {paidFor(day), payload.StatusConfirmed, "100", "100", ""},
		"99% was paid":          {late, payload.StatusConfirmed, "99", "100", ""},
		"less was paid":         {late, payload.StatusConfirmed, "98.999999", "100", "only 98.999999 was paid"},
		"less, and not final":   {late, payload.StatusInReview, "0.50", "12.34", "only 0.50 was paid"},
		"an endless amount":     {late, payload.StatusConfirmed, "0." + strings.Repeat("1", 70), "100", "too little was paid"},
		"a null amount":         {paidFor(day), payload.StatusConfirmed, "", "100", ""},
		"a null price":          {late, payload.StatusCreated, "1", "", ""},
		"not final for an hour": {paidFor(time.Hour), payload.StatusCreated, "", "100", ""},
		"not final for longer":  {paidFor(time.Hour + time.Second), payload.StatusCreated, "", "100", "the checkout is still CREATED"},
		"stale":                 {confirmedBefore, payload.StatusCreated, "", "100", ""},
	} {
		intent := payload.Intent{Status: c.status, ActualPaidAmount: amount(c.paid), AmountCoins: amount(c.asked)}
		assert.Equal(t, c.want, denialByAnswer(c.watch, intent, grace), name)
	}
}

func TestWhichErrorsDenyAPayment(t *testing.T) {
	notFound := &allscale.Error{Code: allscale.CodeNotFound}
	invalid := &allscale.Error{Code: allscale.CodeValidation}
	described := checkouts.Watch{PaidFor: new(day), Status: new(payload.StatusCreated)}
	for name, c := range map[string]struct {
		watch  checkouts.Watch
		err    error
		denies bool
	}{
		"unknown":                {paidFor(day), notFound, true},
		"unknown by now":         {described, notFound, true},
		"an invalid id":          {paidFor(day), invalid, true},
		"an invalid request":     {described, invalid, false},
		"no payment":             {checkouts.Watch{Age: day}, notFound, false},
		"within the grace time":  {paidFor(time.Minute), notFound, false},
		"confirmed and then old": {checkouts.Watch{PaidFor: new(day), WasConfirmed: true}, notFound, false},
		"wrong credentials":      {paidFor(day), &allscale.Error{Code: allscale.CodeUnknownKey}, false},
		"an untrusted reply":     {paidFor(day), allscale.ErrUntrusted, false},
		"no answer":              {paidFor(day), context.DeadlineExceeded, false},
	} {
		assert.Equal(t, c.denies, denialByError(c.watch, c.err, time.Minute) != "", name)
	}
}
