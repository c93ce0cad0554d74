package record

import (
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Arrival is a delivery and what it decoded to.
type Arrival struct {
	store.Delivery
	Event payload.Event
}

// Recorded is the outcome that was committed for an arrival.
type Recorded struct {
	Outcome store.Outcome
	Reason  string
	// Seq is the seq of the row that the arrival made, repeats or conflicts with, or 0 if there is no such row.
	Seq int64
	// Changed is false if Postgres already had this very delivery, and its outcome has not changed.
	Changed bool
}

// Fault says what is wrong with an invalid body. It is empty if the body was valid.
func (v Recorded) Fault() string {
	if fault, invalid := strings.CutPrefix(v.Reason, store.ReasonInvalid+": "); invalid {
		return fault
	}
	return ""
}

const (
	sourceWebhook = "webhook"
	sourceAPI     = "api"
	// sourceAccepted marks a quarantined webhook that a person has found to be a separate payment.
	sourceAccepted = "accepted"
)

// row is an arrival and where it came from.
type row struct {
	*Arrival
	source string
}

// appendTo encodes the row as the SQL type allscale.arrival, field by field in that type's order. The type's file
// explains plain.
func (a row) appendTo(wire []byte, plain bool) (_ []byte, err error) {
	var outcome store.Outcome
	var reason string
	var claimLink []byte
	p := new(payload.Payment)
	switch event := a.Event; {
	case event.Payment != nil:
		p = event.Payment
	case event.ClaimLink != nil:
		claimLink, err = json.Marshal(event.ClaimLink)
	case event.Unconfirmed != nil:
		outcome = store.Ignored
		reason = event.Unconfirmed.String()
	default:
		outcome = store.Quarantined
		reason = store.ReasonInvalid + ": " + event.Fault.Error()
	}

	r := newComposite(wire)
	r.boolean(plain)
	r.text(a.Store)
	r.text(string(a.Kind))
	r.text(a.source)
	r.time(a.ReceivedAt)
	r.text(payload.Storable(a.WebhookID))
	r.bytes(a.Body)
	r.text(a.Hold)
	r.text(string(outcome))
	r.text(reason)
	r.jsonb(claimLink)

	r.text(p.WebhookID)
	r.text(p.TransactionID)
	r.text(p.CheckoutIntentID)
	r.optionalText(p.OrderID)
	r.optionalText(p.UserID)
	r.optionalText(p.UserName)
	r.bigint(p.AmountCents)
	r.bigint(p.Currency)
	r.optionalText(p.CurrencySymbol)
	r.text(p.AmountCoins.String())
	r.text(p.CoinSymbol)
	r.optionalText(p.CoinContractAddress)
	r.bigint(p.ChainID)
	r.optionalText(p.TxHash)
	r.optionalText(p.TxFrom)
	r.bigint(p.PaymentMethodType)
	r.jsonb(p.ExtraObj)
	r.texts(p.Warnings)
	return r.finish(), err
}

// A batch is full at 32 ordinary rows, or at fewer large ones.
const (
	ordinaryRow = 8 << 10
	fullBatch   = 32 * ordinaryRow
)

func (a row) weight() int { return max(len(a.Body), ordinaryRow) }
