//go:build slow

package e2e

// AllScale's side of a random history: what is paid, and what its API says.

import (
	"fmt"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

// AllScale's statuses.
const (
	created   = 1
	reviewing = 4
	confirmed = 20
	failed    = -1
	rejected  = -2
	underpaid = -3
	canceled  = -4
	expired   = -5
)

func centsAsText(cents int64) string { return decimal.New(cents, -2).StringFixed(2) }

// terms are the fields that the API and a webhook share, and that a checkout has from the start.
func terms(c *shopCheckout) string {
	order := "null"
	if c.WebhookNamesOrder {
		order = `"` + c.Order + `"`
	}
	return fmt.Sprintf(`"order_id":%s,"amount_cents":%d,"currency":1,"currency_symbol":"USD","amount_coins":%q,"coin_symbol":"USDT"`,
		order, c.cents, centsAsText(c.cents))
}

// facts are all the fields that the API and a webhook share.
func facts(c *shopCheckout, p *history.Payment) string {
	chain := 137
	if p.Test {
		chain = sample.Sepolia
	}
	return fmt.Sprintf(`"user_id":%q,"tx_from":%q,"tx_hash":"0x%s","chain_id":%d,%s`, c.Payer, mark(p), p.Transaction, chain, terms(c))
}

func (o *randomRun) showUnpaid(c *shopCheckout, status int) {
	o.allScale.SetIntent(c.ID, status, terms(c), `"chain_id":null,"tx_hash":null`)
}

func (o *randomRun) showPaid(c *shopCheckout, p *history.Payment, status int) {
	amounts := fmt.Sprintf(`"actual_paid_amount":%q`, centsAsText(p.Sent))
	if status == confirmed {
		amounts += fmt.Sprintf(`,"service_fee_amount":%q,"net_income_amount":%q`, centsAsText(p.Fee), centsAsText(p.Sent-p.Fee))
	}
	o.allScale.SetIntent(c.ID, status, facts(c, p), amounts)
}

// meet notes a payment's fate, and the payment itself if it is new.
func (o *randomRun) meet(c *shopCheckout, p *history.Payment, fate history.Fate) {
	o.note(func(*history.History) {
		if p.Fate == "" {
			p.PaidAt = o.now()
			c.Payments = append(c.Payments, p)
		}
		p.Fate = fate
	})
}

// confirm has the API show a payment as confirmed.
func (o *randomRun) confirm(c *shopCheckout, p *history.Payment) {
	o.meet(c, p, history.Confirmed)
	o.showPaid(c, p, confirmed)
}
