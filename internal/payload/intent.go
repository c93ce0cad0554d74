package payload

// Intent is a checkout as AllScale's API describes it.
type Intent struct {
	ID               string
	Status           Status
	OrderID          *string
	AmountCoins      *Amount
	CoinSymbol       *string
	TxHash           *string
	ActualPaidAmount *Amount
	ServiceFeeAmount *Amount
	NetIncomeAmount  *Amount
	// Payment is set when the intent is confirmed. It has no webhook id and no
	// transaction id, which only a webhook brings.
	Payment *Payment
}

var intentFields = newFieldSet(append(checkoutFields,
	"coin_contract", "actual_paid_amount", "service_fee_amount", "net_income_amount")...)

// DecodeIntent reads the payload of GET /v1/checkout_intents/{id}.
func DecodeIntent(body []byte) (Intent, error) {
	o := parseObject(body, intentFields)
	intent := Intent{ID: o.id("all_scale_checkout_intent_id")}
	if status := o.status(); status != nil {
		intent.Status = *status
	} else {
		o.fail("status", "is missing")
	}
	if intent.Status == StatusConfirmed {
		intent.Payment = o.payment("coin_contract")
		// Unlike a webhook, the API gives a coin-priced order hundredths of the coin.
		if p := intent.Payment; p.Currency == nil {
			p.AmountCents = nil
			p.CurrencySymbol = nil
		}
	}
	if o.fault != nil {
		return Intent{}, o.fault
	}
	// From here on a fault gives null: a fee that cannot be read must not hide
	// the status, or cost the payment.
	intent.OrderID = o.indexedText("order_id")
	intent.AmountCoins = o.amount("amount_coins")
	intent.CoinSymbol = o.text("coin_symbol")
	intent.TxHash = o.indexedText("tx_hash")
	intent.ActualPaidAmount = o.amount("actual_paid_amount")
	intent.ServiceFeeAmount = o.amount("service_fee_amount")
	intent.NetIncomeAmount = o.amount("net_income_amount")
	return intent, nil
}
