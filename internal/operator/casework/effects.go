package casework

// What a person is told before an action. Nothing here changes anything.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// Effect is what an action will do.
type Effect struct {
	Sentences []string
	// Warnings are what the person may not expect.
	Warnings []string
	// NeedsForce is true if the action is refused unless the person insists.
	NeedsForce bool
}

func (e *Effect) say(format string, args ...any) {
	e.Sentences = append(e.Sentences, fmt.Sprintf(format, args...))
}

func (e *Effect) warn(warning string) { e.Warnings = append(e.Warnings, warning) }

const canBeReopened = "You can take this back, by reopening the case."

// EffectOfDeciding returns an error if the decision would be refused, unless force could overrule that.
func EffectOfDeciding(ctx context.Context, queries *backoffice.Queries, id int64, d cases.Decision) (e Effect, err error) {
	c, err := decidable(ctx, queries, id, d)
	if err != nil {
		return e, err
	}
	switch d.Resolution {
	case cases.Accepted:
		acceptance, err := queries.Acceptance(ctx, c, d.Order)
		if err != nil {
			return e, err
		}
		return accepting(c, d.Order, acceptance)
	case cases.Refunded:
		return refundingCase(ctx, queries, c, d.Transfer)
	case cases.Fulfilled:
		return fulfilling(c), nil
	default:
		e.say("The case closes, and nothing else changes. No event is sent, and no refund is recorded.")
		e.say(canBeReopened)
		return e, nil
	}
}

func orderName(id *string) string {
	if id == nil {
		return "this checkout's order"
	}
	return "order " + *id
}

func accepting(c backoffice.Case, otherOrder string, a backoffice.Acceptance) (e Effect, err error) {
	objection := cases.Refusal(a.Objection)
	if objection != "" && !objection.YieldsToForce() {
		return e, objection
	}
	order := orderName(c.OrderID)
	if otherOrder != "" {
		order = orderName(&otherOrder)
	}
	e.say("The shop will be told to fulfil %s, for a payment of %s.", order, money(c.Price))
	if a.OrderPrice != nil {
		e.say("That order's price is %s.", a.OrderPrice)
	}
	if c.DeclineReason != nil {
		e.say("The shop has declined this payment before, and said: %s", *c.DeclineReason)
	}
	e.say("This is final: an event that has been sent cannot be taken back.")

	if objection != "" {
		e.NeedsForce = true
		e.warn("Check the order's id: " + objection.Error() + ".")
	}
	if c.Test {
		e.warn("The payment is in test coins, which are worth nothing.")
	}
	if hasRefund(c) {
		e.warn(money(c.Refunded) + " of the payment has been refunded.")
	}
	return e, nil
}

func fulfilling(c backoffice.Case) (e Effect) {
	switch {
	case c.OrderID == nil && c.CheckoutIntentID == nil:
		e.say("The case closes. It is about no order, so nothing else changes.")
	case c.OrderPaid:
		e.say("The case closes, and its money is kept for %s, which already counts as paid. No event is sent.", orderName(c.OrderID))
	default:
		e.say("You have fulfilled %s yourself. It will count as paid, so no later payment ships it. No event is sent.", orderName(c.OrderID))
	}
	if c.OrderPrice != nil {
		e.say("That order's price is %s.", c.OrderPrice)
	}
	e.say(canBeReopened)
	return e
}

func refundingCase(ctx context.Context, queries *backoffice.Queries, c backoffice.Case, t cases.Transfer) (e Effect, err error) {
	left, err := queries.RefundableOfCase(ctx, c.ID)
	if err != nil {
		return e, err
	}
	if t.Amount == "" && (c.Store == nil || left.Usual != nil && decimal.RequireFromString(*left.Usual).IsZero()) {
		e.say("The case closes. Nothing of its money is left to refund, so no refund is recorded.")
	} else if e, err = refunding(left, t, time.Now()); err != nil {
		return e, err
	}
	if isPaymentsOwn := c.Match != nil && string(*c.Match) == string(c.Kind); isPaymentsOwn && isOnlyAPart(left, t) {
		return e, cases.ErrOnlyAPart
	}
	e.say(canBeReopened)
	return e, nil
}

func isOnlyAPart(left backoffice.Refundable, t cases.Transfer) bool {
	return t.Amount != "" && left.Remaining != nil && decimal.RequireFromString(t.Amount).LessThan(decimal.RequireFromString(*left.Remaining))
}

// EffectOfRefunding returns an error if the refund would be refused.
func EffectOfRefunding(ctx context.Context, queries *backoffice.Queries, paymentSeq int64, r cases.Refund) (e Effect, err error) {
	if err := r.Check(); err != nil {
		return e, err
	}
	left, err := queries.RefundableOfPayment(ctx, paymentSeq)
	if errors.Is(err, store.ErrNotFound) {
		return e, cases.ErrUnknownPayment
	} else if err != nil {
		return e, err
	}
	e, err = refunding(left, r.Transfer, time.Now())
	e.say("A case about this money closes, once all of it has been refunded.")
	e.say("You can take this back, by voiding the refund.")
	return e, err
}

func refunding(left backoffice.Refundable, t cases.Transfer, now time.Time) (e Effect, err error) {
	refunded := "an unknown amount"
	if amount := cmp.Or(t.Amount, *cmp.Or(left.Usual, new(""))); amount != "" {
		refunded = store.Price{Amount: amount, Currency: left.Coin}.String()
	}
	inFull := true
	if left.Remaining != nil {
		remaining := store.Price{Amount: *left.Remaining, Currency: left.Coin}
		rest := amountOf(remaining).Sub(decimal.RequireFromString(cmp.Or(t.Amount, *left.Usual)))
		switch {
		case amountOf(remaining).IsZero():
			return e, cases.ErrNothingLeft
		case rest.IsNegative():
			return e, fmt.Errorf("%w, which is %s", cases.ErrTooMuch, export.Printable(remaining.String()))
		}
		inFull = rest.IsZero()
	}

	e.say("A refund of %s will be recorded for %s. The receiver moves no money, so send it yourself.", refunded, orderName(left.OrderID))
	if left.PaymentSeq == nil {
		e.say("If this money still becomes a payment, it will not be matched.")
	}
	if left.Matched {
		e.say("The order stays paid, since the shop holds it as paid.")
	}
	switch {
	case left.Matched && left.Awaited && inFull:
		e.warn("The shop has not had this payment's event yet. It will come marked as withdrawn, and a shop that does not check for that will still fulfil the order.")
	case left.Matched && left.Awaited:
		e.warn("The shop has not had this payment's event yet, and will still fulfil the order.")
	}
	if day := t.At.UTC().Format(time.DateOnly); !t.At.IsZero() && day < now.UTC().Format(time.DateOnly) {
		e.warn(fmt.Sprintf("It is booked on %s (UTC), so the report of %s changes, even if that month is closed.", day, t.At.UTC().Format("January 2006")))
	}
	return e, nil
}

// EffectOfVoiding returns an error if the void would be refused.
func EffectOfVoiding(ctx context.Context, queries *backoffice.Queries, refundID int64) (e Effect, err error) {
	refund, err := queries.Refund(ctx, refundID)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return e, cases.ErrUnknownRefund
	case err != nil:
		return e, err
	case refund.Voids != nil:
		return e, cases.ErrIsVoid
	case refund.VoidedBy != nil:
		return e, cases.ErrVoided
	}
	e.say("Refund %d, of %s for %s, will be reversed by a row that is dated today.", refund.ID, refund.Money(), orderName(refund.OrderID))
	e.say("If that money then pays for no order, its case opens.")
	return e, nil
}

// EffectOfReopening returns an error if the case cannot be reopened.
func EffectOfReopening(ctx context.Context, queries *backoffice.Queries, id int64) (e Effect, err error) {
	c, err := existing(ctx, queries, id)
	switch {
	case err != nil:
		return e, err
	case c.ClosedAt == nil:
		return e, cases.ErrOpen
	case c.ClosedBy == nil:
		return e, cases.ErrClosedByItself
	case !CanReopen(c):
		return e, cases.ErrFinal
	}
	e.say("The case opens again, and keeps its history.")
	if cases.Resolution(*c.Resolution) == cases.Fulfilled {
		e.say("This case will no longer make %s count as paid.", orderName(c.OrderID))
	}
	if c.Store == nil {
		return e, nil
	}
	refunds, err := backoffice.RefundList.Page(ctx, queries, backoffice.Filter{Store: *c.Store, IntentID: *cmp.Or(c.CheckoutIntentID, new(""))}, maxRows)
	if i := slices.IndexFunc(refunds, func(r backoffice.Refund) bool { return r.Stands() && r.CaseID != nil && *r.CaseID == id }); i >= 0 {
		e.say("Refund %d, of %s, will be voided.", refunds[i].ID, refunds[i].Money())
	}
	return e, err
}
