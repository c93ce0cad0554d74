// Package casework puts cases into words: what happened, and what a person can do.
// The commands and the console say the same, because both ask here.
package casework

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Words are what holds for every case of a kind.
type Words struct {
	// Counted follows a number, as in "2 paid twice".
	Counted string
	Advice  string
}

var words = map[store.CaseKind]Words{
	store.CaseWrongAmount:  {"with a wrong amount", "Settle the difference and accept it, or refund it."},
	store.CasePaidTwice:    {"paid twice", "Refund it, or accept it for another order."},
	store.CaseTestCoins:    {"paid in test coins", "Do not fulfil it: the coins are worth nothing. Close it as ignored."},
	store.CaseUnregistered: {"unregistered", "Have the shop register the checkout, or find its order and accept it."},
	store.CaseOverpaid:     {"overpaid", "Refund the excess, or close it as ignored."},
	store.CaseFundsHeld:    {"with funds held", "Ask AllScale where the money is. Then fulfil the order by hand, or have it refunded."},
	store.CaseInReview:     {"in review", "Wait for AllScale, which can take days. It then closes by itself."},
	store.CaseConflict:     {"in conflict with the API", "Ask AllScale which is right. The stored payment stands."},
	store.CaseQuarantined:  {"quarantined", "Look at the request, and retry or dismiss it."},
	store.CaseWentBack:     {"after a restore", "Register and reconcile the checkouts since the backup, as docs/backups.md says."},
}

// Of returns a kind's words.
func Of(kind store.CaseKind) Words { return words[kind] }

// Happened says it in a sentence or two. It names nothing of the payer.
func Happened(c backoffice.Case) string {
	switch c.Kind {
	case store.CaseWrongAmount:
		return fmt.Sprintf("%s was paid, and %s was expected.", money(c.Price), money(c.Expected))
	case store.CasePaidTwice:
		return money(c.Price) + " was paid for an order that was already paid." + toldAnyway(c)
	case store.CaseTestCoins:
		return money(c.Price) + " was paid on a test network, for a real order." + toldAnyway(c)
	case store.CaseUnregistered:
		if c.Expected != nil {
			return fmt.Sprintf("%s was paid before %s was registered. An earlier release stored it, so it may have been fulfilled by hand.", money(c.Price), money(c.Expected))
		}
		return money(c.Price) + " was paid for a checkout that has no registered price."
	case store.CaseOverpaid:
		return fmt.Sprintf("%s was paid, and %s was asked.", money(c.Paid), money(c.Asked))
	case store.CaseFundsHeld:
		return fmt.Sprintf("%s was sent, but %s, and AllScale is not known to refund that.", money(cmp.Or(c.Paid, c.Asked)), ending(c))
	case store.CaseInReview:
		return fmt.Sprintf("AllScale is reviewing a payment of %s by hand.", money(cmp.Or(c.Paid, c.Asked)))
	case store.CaseConflict:
		return conflict(c)
	case store.CaseQuarantined:
		return fmt.Sprintf("An authentic request did not become a row (%s).", *cmp.Or(c.Detail, new("no reason is known")))
	case store.CaseWentBack:
		return fmt.Sprintf("The database went back, so payments may be missing: %s.", *cmp.Or(c.Detail, new("")))
	default:
		return "A newer release opened it."
	}
}

// Advice is its kind's, unless the case itself says more.
func Advice(c backoffice.Case) string {
	switch {
	case c.Kind.IsVerdict() && isMatched(c):
		return "See what the shop has done for the order, and stop it or refund the payment."
	case c.Kind == store.CaseUnregistered && c.Expected != nil && !c.OrderPaid:
		return "If the order was fulfilled, close it as fulfilled. If not, accept it."
	case c.Kind.IsVerdict() && c.Kind != store.CaseTestCoins && c.OrderPaid:
		return words[store.CasePaidTwice].Advice
	default:
		return words[c.Kind].Advice
	}
}

// CanAccept is false if an attempt is sure to be refused, whatever order is given.
func CanAccept(c backoffice.Case) bool {
	return c.ClosedAt == nil && c.Kind.IsVerdict() && c.Match != nil && !isMatched(c)
}

// Commands are what a person can type about an open case.
func Commands(c backoffice.Case) (commands []string) {
	switch {
	case c.DeliveryID != nil:
		commands = append(commands, fmt.Sprint("receiver quarantine show ", *c.DeliveryID))
	case c.Kind == store.CaseTestCoins:
		// It can be accepted, but that must not look like the thing to do.
	case CanAccept(c) && c.OrderPaid:
		commands = append(commands, fmt.Sprint("receiver cases accept ", c.ID, " --order ORDER"))
	case CanAccept(c):
		commands = append(commands, fmt.Sprint("receiver cases accept ", c.ID))
	}
	return append(commands, fmt.Sprint("receiver cases close ", c.ID, " --as fulfilled|refunded|ignored"))
}

// Closed says how and by whom a case was closed, or is empty while it is open.
func Closed(c backoffice.Case) string {
	switch {
	case c.Resolution == nil:
		return ""
	case c.ClosedBy == nil:
		return "closed by itself: " + strings.ReplaceAll(*c.Resolution, "_", " ")
	default:
		return *c.Resolution + " by " + *c.ClosedBy
	}
}

func isMatched(c backoffice.Case) bool { return c.Match != nil && *c.Match == store.Matched }

func toldAnyway(c backoffice.Case) string {
	if isMatched(c) && c.ClosedAt == nil {
		return " The shop has been told that it matched."
	}
	return ""
}

func ending(c backoffice.Case) string {
	switch {
	case c.Status != nil && c.GaveUp:
		return "the checkout was still " + c.Status.Word() + " when its watch ended"
	case c.Status != nil && *c.Status < 0:
		return "the checkout ended as " + c.Status.Word()
	default:
		return "the checkout had ended unpaid"
	}
}

func conflict(c backoffice.Case) string {
	stored := "A payment of " + money(c.Coins) + " is stored, but AllScale's API says "
	if c.Status != nil && *c.Status < 0 {
		return stored + c.Status.Word() + "."
	}
	return stored + money(c.Asked) + ": the amount, the coin, the price or the chain differs."
}

func money(p *store.Price) string {
	if p == nil {
		return "an unknown amount"
	}
	return p.String()
}
