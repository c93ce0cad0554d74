package export

import (
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// PaymentTable shows payments with how each stands now.
var PaymentTable = Shape[backoffice.PaymentWithMatch]{
	List:        backoffice.MatchList,
	tableHeader: []string{"SEQ", "RECEIVED (UTC)", "STORE", "AMOUNT", "COIN", "PRICE", "ORDER", "CHECKOUT", "SOURCE", "MATCH", "EXPECTED"},
	tableRow: func(p backoffice.PaymentWithMatch) []string {
		return []string{
			number(&p.Seq), Clock(&p.ReceivedAt), p.Store, p.AmountCoins, p.Coin(), p.Price(), Text(p.OrderID), p.CheckoutIntentID, p.Source,
			p.Match.Words(), price(p.Expected),
		}
	},
}

// Payments lists payments without their match, as CSV or JSON. The CSV columns stay the same from release to release.
var Payments = Shape[backoffice.Payment]{
	List: backoffice.PaymentList,
	csvHeader: []string{
		"seq", "store", "webhook_id", "transaction_id", "checkout_intent_id", "order_id", "user_id", "user_name",
		"amount_cents", "currency", "currency_symbol", "amount_coins", "coin_symbol", "coin_contract_address",
		"chain_id", "tx_hash", "tx_from", "payment_method_type", "extra_obj", "warnings", "source", "received_at",
	},
	csvRow: func(p backoffice.Payment) []string {
		return []string{
			number(&p.Seq), p.Store, Text(p.WebhookID), Text(p.TransactionID), p.CheckoutIntentID, Text(p.OrderID), Text(p.UserID), Text(p.UserName),
			number(p.AmountCents), number(p.Currency), Text(p.CurrencySymbol), p.AmountCoins, p.CoinSymbol, Text(p.CoinContractAddress),
			number(p.ChainID), Text(p.TxHash), Text(p.TxFrom), number(p.PaymentMethodType), string(p.ExtraObj), strings.Join(p.Warnings, "; "),
			p.Source, instant(&p.ReceivedAt),
		}
	},
}

// Events lists the feed's events. Its table has only the few fields that all types of event share.
var Events = Shape[feed.Event]{
	List:        backoffice.EventList,
	tableHeader: []string{"SEQ", "TIME (UTC)", "STORE", "TYPE", "AMOUNT", "ORDER", "MATCH", "ID"},
	tableRow: func(e feed.Event) []string {
		var data struct {
			OrderID     string `json:"order_id"`
			ReferenceID string `json:"reference_id"`
			AmountCoins string `json:"amount_coins"`
			ActualPaid  string `json:"actual_paid_amount"`
			CoinSymbol  string `json:"coin_symbol"`
			Amount      string `json:"amount"`
			TokenSymbol string `json:"token_symbol"`
			Match       string `json:"match"`
			Test        bool   `json:"test"`
			Withdrawn   bool   `json:"withdrawn"`
		}
		_ = json.Unmarshal(e.Data, &data) // Postgres built the JSON, so it is valid
		coin := backoffice.Payment{CoinSymbol: data.CoinSymbol + data.TokenSymbol, Test: data.Test}.Coin()
		amount := data.AmountCoins + data.Amount + " " + coin
		// In a checkout's event, amount_coins is what was asked for, and not what was paid.
		if strings.HasPrefix(e.Type, "checkout.") && data.AmountCoins != "" {
			amount = cmp.Or(data.ActualPaid, "0") + " " + coin + " of " + data.AmountCoins
		}
		if data.Withdrawn {
			data.Match = "withdrawn"
		}
		return []string{number(&e.Seq), Clock(&e.CreatedAt), e.Store, e.Type, amount, data.OrderID + data.ReferenceID, data.Match, e.ID}
	},
	csvHeader: []string{"seq", "id", "type", "store", "created_at", "data"},
	csvRow: func(e feed.Event) []string {
		return []string{number(&e.Seq), e.ID, e.Type, e.Store, instant(&e.CreatedAt), string(e.Data)}
	},
}

// Payouts lists claim-link events.
var Payouts = Shape[backoffice.ClaimLinkEvent]{
	List:        backoffice.PayoutList,
	tableHeader: []string{"SEQ", "RECEIVED (UTC)", "STORE", "EVENT", "AMOUNT", "COIN", "REFERENCE", "CLAIM LINK"},
	tableRow: func(e backoffice.ClaimLinkEvent) []string {
		return []string{number(&e.Seq), Clock(&e.ReceivedAt), e.Store, e.Event, Text(e.Amount), Text(e.TokenSymbol), Text(e.ReferenceID), e.ClaimLinkID}
	},
	csvHeader: []string{
		"seq", "store", "webhook_id", "event", "claim_link_id", "reference_id", "occurred_at", "amount", "token_symbol",
		"claim_tx_hash", "refund_tx_hash", "warnings", "received_at",
	},
	csvRow: func(e backoffice.ClaimLinkEvent) []string {
		return []string{
			number(&e.Seq), e.Store, e.WebhookID, e.Event, e.ClaimLinkID, Text(e.ReferenceID), instant(e.OccurredAt), Text(e.Amount), Text(e.TokenSymbol),
			Text(e.ClaimTxHash), Text(e.RefundTxHash), strings.Join(e.Warnings, "; "), instant(&e.ReceivedAt),
		}
	},
}

// Intents lists watched checkouts. It gives a status by name, since a spreadsheet would take -3 for a formula.
var Intents = Shape[backoffice.Intent]{
	List:        backoffice.IntentList,
	tableHeader: []string{"WATCHED (UTC)", "STORE", "STATUS", "ASKED", "PAID", "COIN", "ORDER", "CHECKOUT", "WATCH"},
	tableRow: func(i backoffice.Intent) []string {
		return []string{
			Clock(&i.WatchedAt), i.Store, statusWord(i), Text(i.AmountCoins), Text(i.ActualPaidAmount), Text(i.CoinSymbol), Text(i.OrderID),
			i.CheckoutIntentID, cmp.Or(Text(i.EndReason), "open"),
		}
	},
	csvHeader: []string{
		"store", "checkout_intent_id", "status_name", "order_id", "amount_coins", "coin_symbol", "actual_paid_amount", "service_fee_amount",
		"net_income_amount", "watched_at", "checked_at", "confirmed_at", "next_check_at", "end_reason", "last_error",
	},
	csvRow: func(i backoffice.Intent) []string {
		return []string{
			i.Store, i.CheckoutIntentID, status(i), Text(i.OrderID), Text(i.AmountCoins), Text(i.CoinSymbol), Text(i.ActualPaidAmount), Text(i.ServiceFeeAmount),
			Text(i.NetIncomeAmount), instant(&i.WatchedAt), instant(i.CheckedAt), instant(i.ConfirmedAt), instant(i.NextCheckAt), Text(i.EndReason), Text(i.LastError),
		}
	},
}

// Refunds lists refunds and voids.
var Refunds = Shape[backoffice.Refund]{
	List:        backoffice.RefundList,
	tableHeader: []string{"ID", "REFUNDED (UTC)", "STORE", "AMOUNT", "COIN", "ORDER", "PAYMENT", "BY", "VOID"},
	tableRow: func(r backoffice.Refund) []string {
		var void string
		if r.Voids != nil {
			void = "voids " + number(r.Voids)
		} else if r.VoidedBy != nil {
			void = "voided by " + number(r.VoidedBy)
		}
		coin := backoffice.Payment{CoinSymbol: Text(r.CoinSymbol), Test: r.Test}.Coin()
		return []string{number(&r.ID), Clock(&r.RefundedAt), r.Store, Text(r.AmountCoins), coin, Text(r.OrderID), number(r.PaymentSeq), r.RecordedBy, void}
	},
	csvHeader: []string{
		"id", "payment_seq", "store", "order_id", "checkout_intent_id", "case_id", "amount_coins", "coin_symbol", "test", "tx_hash",
		"refunded_at", "recorded_at", "recorded_by", "note", "voids",
	},
	signedColumn: "amount_coins",
	csvRow: func(r backoffice.Refund) []string {
		return []string{
			number(&r.ID), number(r.PaymentSeq), r.Store, Text(r.OrderID), Text(r.CheckoutIntentID), number(r.CaseID), Text(r.AmountCoins), Text(r.CoinSymbol),
			strconv.FormatBool(r.Test), Text(r.TxHash), instant(&r.RefundedAt), instant(&r.RecordedAt), r.RecordedBy, Text(r.Note), number(r.Voids),
		}
	},
}

// Deliveries lists deliveries without their bodies.
var Deliveries = Shape[backoffice.Kept]{
	List:      backoffice.DeliveryList,
	csvHeader: []string{"id", "store", "kind", "webhook_id", "outcome", "reason", "event_seq", "received_at"},
	csvRow: func(k backoffice.Kept) []string {
		return []string{number(&k.ID), k.Store, string(k.Kind), k.WebhookID, string(k.Outcome), k.Reason, number(k.EventSeq), instant(&k.ReceivedAt)}
	},
}

// Cases lists cases, for the console's CSV download.
var Cases = Shape[backoffice.Case]{
	List: backoffice.CaseList,
	csvHeader: []string{
		"id", "kind", "store", "order_id", "checkout_intent_id", "payment_seq", "price", "expected",
		"opened_at", "closed_at", "resolution", "closed_by", "note",
	},
	csvRow: func(c backoffice.Case) []string {
		return []string{
			number(&c.ID), string(c.Kind), Text(c.Store), Text(c.OrderID), Text(c.CheckoutIntentID), number(c.PaymentSeq), price(c.Price), price(c.Expected),
			instant(&c.OpenedAt), instant(c.ClosedAt), Text(c.Resolution), Text(c.ClosedBy), Text(c.Note),
		}
	},
}

func price(p *store.Price) string {
	if p == nil {
		return ""
	}
	return p.String()
}

func status(i backoffice.Intent) string {
	if i.StatusName == nil && i.Status != nil {
		return payload.Status(*i.Status).String()
	}
	return Text(i.StatusName)
}

func statusWord(i backoffice.Intent) string {
	if i.Status == nil {
		return ""
	}
	return payload.Status(*i.Status).Word()
}

// Text returns the value of a nullable column, or "" for NULL.
func Text(value *string) string { return *cmp.Or(value, new("")) }

// Clock formats a time in UTC for a table, and returns "" for NULL.
func Clock(t *time.Time) string { return formatted(t, time.DateTime) }

func instant(t *time.Time) string { return formatted(t, time.RFC3339Nano) }

func formatted(t *time.Time, layout string) string {
	if t == nil {
		return ""
	}
	return t.UTC().Format(layout)
}

func number(value *int64) string {
	if value == nil {
		return ""
	}
	return strconv.FormatInt(*value, 10)
}
