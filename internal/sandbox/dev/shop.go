package dev

import (
	"context"
	"errors"
	"fmt"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// Prices, in US cents.
const (
	usualCart = 1234
	smallCart = 500
	largeCart = 50_000
)

// shop plays the shop's part in an outcome, for one order that it makes up.
type shop struct {
	*Simulator
	order string
	test  bool
}

func (s *Simulator) playShop(ctx context.Context, outcome standin.Outcome) error {
	p := shop{Simulator: s, order: "order_test_" + sample.RandomHex(3), test: outcome.Shop != standin.RegistersForRealCoins}
	if outcome.Shop == standin.Registers {
		intentID, err := p.offer(ctx, usualCart)
		if err == nil {
			_, err = s.step(ctx, outcome, intentID)
		}
		return err
	}
	return map[standin.Part]func(context.Context) error{
		standin.RegistersLate:         p.registerLate,
		standin.RegistersForRealCoins: func(ctx context.Context) error { _, err := p.sell(ctx); return err },
		standin.DoesNotRegister:       p.forgetToRegister,
		standin.GrowsCart:             func(ctx context.Context) error { return p.changeCart(ctx, smallCart, largeCart) },
		standin.ShrinksCart:           func(ctx context.Context) error { return p.changeCart(ctx, largeCart, smallCart) },
		standin.Declines:              p.cancel,
		standin.DeclinesFirstOfTwo:    p.declineFirstOfTwo,
		standin.Refunds:               p.refund,
	}[outcome.Shop](ctx)
}

func usd(cents int64) *store.Price {
	return &store.Price{Amount: decimal.New(cents, -2).StringFixed(2), Currency: "USD"}
}

func (p shop) register(ctx context.Context, intentID string, cents int64) error {
	return p.registry.Register(ctx, p.instance.Store, intentID, checkouts.Registration{OrderID: &p.order, Price: usd(cents), Test: p.test})
}

// offer creates a checkout, and registers it.
func (p shop) offer(ctx context.Context, cents int64) (intentID string, err error) {
	intentID, err = p.instance.createCheckout(ctx, p.order, cents)
	if err == nil {
		err = p.register(ctx, intentID, cents)
	}
	if err == nil {
		fmt.Fprintf(p.out, "Created and registered a checkout of %s for %s.\n", usd(cents), p.order)
	}
	return intentID, err
}

// pay has a checkout paid in full, and returns the payment's seq.
func (p shop) pay(ctx context.Context, intentID string) (seq int64, err error) {
	paid, _ := standin.Find("paid") // "paid" is in standin.Outcomes, so this cannot fail
	known, err := p.step(ctx, paid, intentID)
	if err != nil {
		return 0, err
	} else if len(known.payments) == 0 {
		return 0, errors.New("the payment is not in this database: check that DATABASE_URL is that of `receiver dev`")
	}
	return known.payments[0].Seq, nil
}

func (p shop) sell(ctx context.Context) (seq int64, err error) {
	intentID, err := p.offer(ctx, usualCart)
	if err != nil {
		return 0, err
	}
	return p.pay(ctx, intentID)
}

func (p shop) registerLate(ctx context.Context) error {
	intentID, err := p.instance.createCheckout(ctx, p.order, usualCart)
	if err != nil {
		return err
	}
	fmt.Fprintf(p.out, "Created a checkout of %s for %s.\n", usd(usualCart), p.order)
	if _, err := p.pay(ctx, intentID); err != nil {
		return err
	}
	if err := p.register(ctx, intentID, usualCart); err != nil {
		return err
	}
	fmt.Fprintln(p.out, "Registered it only now. The shop will receive payment.matched within seconds.")
	return nil
}

func (p shop) forgetToRegister(ctx context.Context) error {
	// An unregistered payment is a case only in a store that registers prices, which the first checkout establishes.
	if _, err := p.offer(ctx, usualCart); err != nil {
		return err
	}
	intentID, err := p.instance.createCheckout(ctx, p.order, usualCart)
	if err != nil {
		return err
	}
	fmt.Fprintln(p.out, "Created a second one, and did not register it.")
	if _, err := p.pay(ctx, intentID); err != nil {
		return err
	}
	fmt.Fprintln(p.out, p.instance.willShow("After "+p.instance.graceInWords(), "unregistered"))
	return nil
}

func (p shop) changeCart(ctx context.Context, was, is int64) error {
	oldCheckout, err := p.offer(ctx, was)
	if err != nil {
		return err
	}
	fmt.Fprintf(p.out, "The cart changes to %s.\n", usd(is))
	newCheckout, err := p.offer(ctx, is)
	if err != nil {
		return err
	}
	fmt.Fprintf(p.out, "The payer goes back to the old checkout, and pays %s.\n", usd(was))
	if _, err := p.pay(ctx, oldCheckout); err != nil {
		return err
	}
	fmt.Fprintln(p.out, goOn("paid", newCheckout, "pays the new checkout, which pays for the order"))
	return nil
}

func (p shop) cancel(ctx context.Context) error {
	intentID, err := p.offer(ctx, usualCart)
	if err != nil {
		return err
	}
	fmt.Fprintln(p.out, "The shop cancels the order. AllScale cannot withdraw a checkout, so the payer pays it all the same.")
	seq, err := p.pay(ctx, intentID)
	if err != nil {
		return err
	}
	if err := p.decline(ctx, seq, "the order was cancelled"); err != nil {
		return err
	}
	fmt.Fprintln(p.out, "The order is unpaid again, and can get a new checkout.")
	return nil
}

func (p shop) declineFirstOfTwo(ctx context.Context) error {
	first, err := p.sell(ctx)
	if err != nil {
		return err
	}
	if _, err := p.sell(ctx); err != nil {
		return err
	}
	if err := p.decline(ctx, first, "the order was cancelled when this payment came"); err != nil {
		return err
	}
	fmt.Fprintln(p.out, "The second payment takes the order, and needs no person any more. The shop will now receive payment.matched.")
	return nil
}

// decline does what POST /v1/events/{seq}/decline does. A shop that takes dev's events may have been quicker, to the same effect.
func (p shop) decline(ctx context.Context, seq int64, reason string) error {
	outcome, err := p.decisions.Decline(ctx, p.instance.Store, seq, reason)
	if err != nil {
		return err
	} else if outcome != cases.Declined && outcome != cases.Unchanged {
		return fmt.Errorf("event %d could not be declined: %s", seq, outcome)
	}
	fmt.Fprintf(p.out, "Declined event %d, as the shop would. It is now withdrawn.\n", seq)
	fmt.Fprintln(p.out, p.instance.willShow("Right away", "declined"))
	return nil
}

func (p shop) refund(ctx context.Context) error {
	seq, err := p.sell(ctx)
	if err != nil {
		return err
	}
	id, err := p.decisions.Refund(ctx, seq, cases.Refund{Author: cases.Author{By: "simulate", Note: "the goods were returned"}})
	if err != nil {
		return err
	}
	fmt.Fprintf(p.out, "Recorded refund %d, of the whole payment, as `receiver refund %d` would.\n", id, seq)
	fmt.Fprintf(p.out, "Event %d is now withdrawn, so a shop that has not had it yet does not fulfil. No new event is sent, and the order stays paid.\n", seq)
	fmt.Fprintf(p.out, "To go on: `receiver refund --void %d` takes the refund back.\n", id)
	return nil
}
