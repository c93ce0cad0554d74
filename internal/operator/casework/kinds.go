package casework

import (
	"cmp"
	"fmt"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// Kind is all that the program knows about one kind of case. The console, the commands, the
// messages and the table in docs/cases.md read it. A case opens where SQL calls allscale.open_case with its name.
type Kind struct {
	Name store.CaseKind
	// Opens says when such a case opens.
	Opens string
	// ClosesByItself says when it closes with no decision. It is empty if only a person can close it.
	ClosesByItself string
	// Counted follows a number, as in "2 paid twice".
	Counted string
	// Happened describes one case, and names nothing of the payer.
	Happened func(backoffice.Case) string
	// Advice is what a person should usually do. The first exception that applies to a case replaces it.
	Advice     string
	Exceptions []Exception
	// Decisions are those that a person may make.
	Decisions []cases.Resolution
	// AcceptIsUnwise keeps accepting out of the commands that are suggested.
	AcceptIsUnwise bool
}

// Exception returns other advice for the cases to which it applies, and otherwise nothing.
type Exception func(backoffice.Case) string

var (
	closeOnly     = []cases.Resolution{cases.Fulfilled, cases.Refunded, cases.Ignored}
	acceptOrClose = append([]cases.Resolution{cases.Accepted}, closeOnly...)
)

// Kinds are in the order in which a person is shown them.
var Kinds = []Kind{
	{
		Name:       "wrong_amount",
		Opens:      "A payment is not of its order's price, or comes after its refund was recorded",
		Counted:    "with a wrong amount",
		Happened:   whatWasWrong,
		Advice:     "If too little came, take the rest in another way and then accept it. Or else refund it.",
		Exceptions: []Exception{ifMatched, ifRefunded, ifOtherMoneyWasRefunded, ifPartsAddUp, ifOrderPaid, ifDifferenceIsKnown},
		Decisions:  acceptOrClose,
	},
	{
		Name:           "paid_twice",
		Opens:          "A payment comes for an order that is already paid",
		ClosesByItself: "The shop declines the other payment, and this one takes its place",
		Counted:        "paid twice",
		Happened: func(c backoffice.Case) string {
			return money(c.Price) + " was paid for an order that was already paid." + shopWasTold(c)
		},
		Advice:     refundOrMove,
		Exceptions: []Exception{ifMatched, ifRefunded, ifPartsAddUp, ifOrderIsFreeAgain},
		Decisions:  acceptOrClose,
	},
	{
		Name:    "declined",
		Opens:   "The shop [declines](events.md#declining) a matched payment, as for an order that was cancelled or has changed",
		Counted: "declined by the shop",
		Happened: func(c backoffice.Case) string {
			return money(c.Price) + " was paid, and the shop declined it, so nothing was fulfilled for it."
		},
		Advice:     "Refund it. Or, if the order should still be sold, put it right in the shop and then accept it.",
		Exceptions: []Exception{ifRefunded, ifPartsAddUp, ifOrderPaid},
		Decisions:  acceptOrClose,
	},
	{
		Name:    "test_coins",
		Opens:   "A real order is paid on a test network",
		Counted: "paid in test coins",
		Happened: func(c backoffice.Case) string {
			return money(c.Price) + " was paid on a test network, for a real order." + shopWasTold(c)
		},
		Advice:         "Do not fulfil it: the coins are worth nothing. Close it as ignored.",
		Exceptions:     []Exception{ifMatched},
		Decisions:      acceptOrClose,
		AcceptIsUnwise: true,
	},
	{
		Name:           "unregistered",
		Opens:          "A paid checkout still has no price after `RECONCILE_GRACE`, in a store that registers prices",
		ClosesByItself: "The shop registers its price",
		Counted:        "unregistered",
		Happened: func(c backoffice.Case) string {
			if c.Expected == nil {
				return money(c.Price) + " was paid for a checkout that has no registered price."
			}
			return fmt.Sprintf("%s was paid before %s was registered.", money(c.Price), money(c.Expected)) + whyNotMatchedLate(c)
		},
		Advice:     "Have the shop register the checkout, or find its order and accept it.",
		Exceptions: []Exception{ifMatched, ifRefunded, ifOrderPaid, ifRegisteredSince},
		Decisions:  acceptOrClose,
	},
	{
		Name:    "overpaid",
		Opens:   "AllScale's API says that over 1% too much was paid",
		Counted: "overpaid",
		Happened: func(c backoffice.Case) string {
			return fmt.Sprintf("%s was paid, and %s was asked.", money(c.Paid), money(c.Asked))
		},
		Advice:    "Refund the excess, or close it as ignored.",
		Decisions: closeOnly,
	},
	{
		Name:           "funds_held",
		Opens:          "Money was sent, and the checkout failed, expired or was given up",
		ClosesByItself: "That same money is confirmed",
		Counted:        "with funds held",
		Happened: func(c backoffice.Case) string {
			return fmt.Sprintf("%s was sent, but %s, and AllScale is not known to refund that.", money(cmp.Or(c.Paid, c.Asked)), ending(c))
		},
		Advice:    "Ask AllScale where the money is. Then fulfil the order by hand, or have it refunded.",
		Decisions: closeOnly,
	},
	{
		Name:           "in_review",
		Opens:          "AllScale is checking a payment by hand",
		ClosesByItself: "The review ends",
		Counted:        "in review",
		Happened: func(c backoffice.Case) string {
			return fmt.Sprintf("AllScale is reviewing a payment of %s by hand.", money(cmp.Or(c.Paid, c.Asked)))
		},
		Advice:    "Wait for AllScale, which can take days. It then closes by itself.",
		Decisions: closeOnly,
	},
	{
		Name:           "conflict",
		Opens:          "AllScale's API contradicts a stored payment, or [denies it](reconciliation.md)",
		ClosesByItself: "The API confirms a payment that it had denied",
		Counted:        "in conflict with the API",
		Happened: func(c backoffice.Case) string {
			stored := "A payment of " + money(c.Coins) + " is stored, but AllScale's API says "
			switch {
			case c.Detail != nil:
				return stored + "that " + *c.Detail + "."
			case c.Status != nil && *c.Status < 0:
				return stored + c.Status.Word() + "."
			default:
				return stored + money(c.Asked) + ": the amount, the coin, the price or the chain differs."
			}
		},
		Advice:    "Hold the order back, and ask AllScale which is right. If no money came, the webhook was forged, so replace the store's secret.",
		Decisions: closeOnly,
	},
	{
		Name:           "quarantined",
		Opens:          "AllScale sends a request that cannot be stored as it is. It is kept in [quarantine](commands.md#quarantine).",
		ClosesByItself: "The request is retried with success, or dismissed",
		Counted:        "quarantined",
		Happened: func(c backoffice.Case) string {
			return fmt.Sprintf("An authentic request did not become a row (%s).", *cmp.Or(c.Detail, new("no reason is known")))
		},
		Advice:    "Look at the request, and retry or dismiss it.",
		Decisions: closeOnly,
	},
	{
		Name:    "went_back",
		Opens:   "The database is restored, or fails over to an older state. [Payments may be missing](backups.md#get-back-what-was-lost).",
		Counted: "after a restore",
		Happened: func(c backoffice.Case) string {
			return fmt.Sprintf("The database went back, so payments may be missing: %s.", *cmp.Or(c.Detail, new("")))
		},
		Advice:    "Register and reconcile the checkouts since the backup, as docs/backups.md says.",
		Decisions: closeOnly,
	},
}

// unknownKind stands for a kind that only a newer release has.
var unknownKind = Kind{
	Happened:  func(backoffice.Case) string { return "A newer release opened it." },
	Decisions: closeOnly,
}
