// Package quarantine is what an operator can do with a request that was
// authentic but did not become a row. Nothing here deletes its bytes, and
// nothing can double a payment.
package quarantine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Retry runs kept bytes through today's decoder. With acceptAsDistinct, a new
// transaction that only reuses a known webhook id becomes a payment.
func Retry(ctx context.Context, db *store.DB, id int64, acceptAsDistinct bool) (store.Verdict, error) {
	kept, err := db.Kept(ctx, id)
	if err != nil {
		return store.Verdict{}, err
	}
	if kept.Outcome != store.Quarantined && kept.Outcome != store.Dismissed {
		return store.Verdict{}, fmt.Errorf("it is not in quarantine: it is %s", kept.Outcome)
	}
	result := intake.Commit(db, kept.Delivery())[0]
	if acceptAsDistinct && result.Value.Reason == store.ReasonConflict {
		result = intake.CommitAsDistinct(db, kept.Delivery())
	}
	return result.Value, result.Err
}

// Line is one field of a conflict.
type Line struct {
	Field, Stored, Quarantined string
	Differs                    bool
}

// Conflict sets a quarantined delivery beside the row that stands.
type Conflict struct {
	Lines []Line
	// Acceptable is true for another transaction under a reused webhook id.
	Acceptable bool
}

// Compare returns no lines for a delivery that is no conflict.
func Compare(ctx context.Context, db *store.DB, kept store.Kept) (c Conflict, err error) {
	if kept.Reason != store.ReasonConflict || kept.EventSeq == nil {
		return c, nil
	}
	switch event := payload.Decode(kept.Kind, kept.WebhookID, kept.Body); {
	case event.Payment != nil:
		var stored store.Payment
		if stored, err = db.Payment(ctx, *kept.EventSeq); err == nil {
			c = comparePayments(stored, event.Payment)
		}
	case event.ClaimLink != nil:
		var stored store.ClaimLinkEvent
		if stored, err = db.ClaimLinkEvent(ctx, *kept.EventSeq); err == nil {
			c = compareClaimLinks(stored, event.ClaimLink)
		}
	}
	if errors.Is(err, store.ErrNotFound) { // the row has since been deleted
		err = nil
	}
	return c, err
}

func comparePayments(stored store.Payment, sent *payload.Payment) Conflict {
	return Conflict{
		Acceptable: stored.TransactionID != nil && *stored.TransactionID != sent.TransactionID,
		Lines: []Line{
			texts("webhook_id", stored.WebhookID, &sent.WebhookID),
			texts("transaction_id", stored.TransactionID, &sent.TransactionID),
			texts("checkout_intent_id", &stored.CheckoutIntentID, &sent.CheckoutIntentID),
			texts("order_id", stored.OrderID, sent.OrderID),
			amounts("amount_coins", &stored.AmountCoins, &sent.AmountCoins),
			texts("coin_symbol", &stored.CoinSymbol, &sent.CoinSymbol),
			integers("amount_cents", stored.AmountCents, sent.AmountCents),
			integers("currency", stored.Currency, sent.Currency),
			texts("currency_symbol", stored.CurrencySymbol, sent.CurrencySymbol),
			integers("chain_id", stored.ChainID, sent.ChainID),
			texts("tx_hash", stored.TxHash, sent.TxHash),
		},
	}
}

func compareClaimLinks(stored store.ClaimLinkEvent, sent *payload.ClaimLink) Conflict {
	return Conflict{Lines: []Line{
		texts("webhook_id", &stored.WebhookID, &sent.WebhookID),
		texts("claim_link_id", &stored.ClaimLinkID, &sent.ClaimLinkID),
		texts("event", &stored.Event, &sent.Event),
		texts("reference_id", stored.ReferenceID, sent.ReferenceID),
		amounts("amount", stored.Amount, sent.Amount),
		texts("token_symbol", stored.TokenSymbol, sent.TokenSymbol),
	}}
}

func texts(field string, stored, sent *string) Line {
	l := Line{Field: field, Stored: *cmp.Or(stored, new("null")), Quarantined: *cmp.Or(sent, new("null"))}
	l.Differs = l.Stored != l.Quarantined
	return l
}

func integers(field string, stored, sent *int64) Line {
	digits := func(number *int64) *string {
		if number == nil {
			return nil
		}
		return new(strconv.FormatInt(*number, 10))
	}
	return texts(field, digits(stored), digits(sent))
}

// amounts goes by value: 5.0 does not differ from 5.000.
func amounts(field string, stored *string, sent *payload.Amount) Line {
	l := texts(field, stored, sent.Text())
	a, aErr := decimal.NewFromString(l.Stored)
	b, bErr := decimal.NewFromString(l.Quarantined)
	if aErr == nil && bErr == nil {
		l.Differs = !a.Equal(b)
	}
	return l
}
