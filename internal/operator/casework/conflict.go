package casework

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Line is one field of a conflict, with its stored value and its quarantined value.
type Line struct {
	Field, Stored, Quarantined string
	Differs                    bool
}

// Comparison sets a quarantined delivery beside the stored row that it contradicts, field by field.
type Comparison struct {
	Lines []Line
	// Acceptable says why the delivery may be a separate payment. It is empty if the delivery cannot be one.
	Acceptable string
}

// Compare compares a delivery that was quarantined as a conflict with the stored row that it contradicts. For any other
// delivery, the Comparison has no lines.
func Compare(ctx context.Context, queries *backoffice.Queries, kept backoffice.Kept) (c Comparison, err error) {
	if kept.Reason != store.ReasonConflict || kept.EventSeq == nil {
		return c, nil
	}
	switch event := payload.Decode(kept.Kind, kept.WebhookID, kept.Body); {
	case event.Payment != nil:
		var stored backoffice.Payment
		stored, err = queries.Payment(ctx, *kept.EventSeq)
		if err == nil {
			c = comparePayments(stored, event.Payment)
		}
	case event.ClaimLink != nil:
		var stored backoffice.ClaimLinkEvent
		stored, err = queries.ClaimLinkEvent(ctx, *kept.EventSeq)
		if err == nil {
			c = compareClaimLinks(stored, event.ClaimLink)
		}
	}
	if errors.Is(err, store.ErrNotFound) { // the row has since been deleted
		err = nil
	}
	return c, err
}

func acceptable(stored backoffice.Payment, sent *payload.Payment) string {
	switch {
	case stored.TransactionID != nil && *stored.TransactionID != sent.TransactionID:
		return "This is another transaction under a reused webhook id."
	case stored.TransactionID == nil && !strings.EqualFold(stored.CoinSymbol, sent.CoinSymbol):
		return "This is in another coin than the recovered payment. It may be that same payment, so compare the two with AllScale."
	default:
		return ""
	}
}

func comparePayments(stored backoffice.Payment, sent *payload.Payment) Comparison {
	return Comparison{
		Acceptable: acceptable(stored, sent),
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

func compareClaimLinks(stored backoffice.ClaimLinkEvent, sent *payload.ClaimLink) Comparison {
	return Comparison{Lines: []Line{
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

// amounts compares two amounts by value, so 5.0 does not differ from 5.000.
func amounts(field string, stored *string, sent *payload.Amount) Line {
	l := texts(field, stored, sent.Text())
	a, aErr := decimal.NewFromString(l.Stored)
	b, bErr := decimal.NewFromString(l.Quarantined)
	if aErr == nil && bErr == nil {
		l.Differs = !a.Equal(b)
	}
	return l
}
