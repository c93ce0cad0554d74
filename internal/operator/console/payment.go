package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

const (
	maxDeliveries = 20
	maxRefunds    = 200
)

type paymentPage struct {
	backoffice.PaymentWithMatch
	ErasedAt   *time.Time
	Deliveries []backoffice.Kept
	Truncated  bool
	Refunds    []backoffice.Refund
	Left       backoffice.Refundable
	buttons
}

func (c *Console) loadPayment(r *http.Request, b buttons) (page paymentPage, err error) {
	ctx := r.Context()
	page.buttons = b
	payment, err := c.Queries.Payment(ctx, pathID(r))
	if err != nil {
		return page, err
	}
	matched, err := c.Queries.WithMatches(ctx, payment)
	if err != nil {
		return page, err
	}
	page.PaymentWithMatch = matched[0]

	var erasedErr, leftErr, refundsErr error
	page.ErasedAt, erasedErr = c.Queries.ErasedAt(ctx, page.Seq)
	page.Left, leftErr = c.Queries.RefundableOfPayment(ctx, page.Seq)
	page.Refunds, refundsErr = backoffice.RefundList.Page(ctx, c.Queries, backoffice.Filter{Store: page.Store, IntentID: page.CheckoutIntentID}, maxRefunds)
	page.Refunds = slices.DeleteFunc(page.Refunds, func(r backoffice.Refund) bool { return r.PaymentSeq == nil || *r.PaymentSeq != page.Seq })
	page.Deliveries, err = c.Queries.PaymentDeliveries(ctx, page.Seq, maxDeliveries+1)
	page.Truncated = len(page.Deliveries) > maxDeliveries
	if page.Truncated {
		page.Deliveries = page.Deliveries[:maxDeliveries]
	}
	return page, cmp.Or(erasedErr, leftErr, refundsErr, err)
}

func (c *Console) refund(seq int64, f form) (a action, err error) {
	refund := cases.Refund{Author: f.author(), SeenRemaining: f.text("seen")}
	refund.Transfer, err = f.transfer()
	return action{
		title: "Record the refund",
		effect: func(ctx context.Context) (casework.Effect, error) {
			return casework.EffectOfRefunding(ctx, c.Queries, seq, refund)
		},
		apply: func(ctx context.Context) error {
			_, err := c.Cases.Refund(ctx, seq, refund)
			return err
		},
	}, err
}

func (c *Console) void(_ int64, f form) (action, error) {
	id, _ := strconv.ParseInt(f.text("refund"), 10, 64) // no refund has the id 0
	return action{
		title: "Void the refund",
		effect: func(ctx context.Context) (casework.Effect, error) {
			return casework.EffectOfVoiding(ctx, c.Queries, id)
		},
		apply: func(ctx context.Context) error {
			_, err := c.Cases.Void(ctx, id, f.author())
			return err
		},
	}, f.author().Check()
}
