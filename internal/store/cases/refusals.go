package cases

import (
	"errors"
	"fmt"
)

// ErrInvalid marks an action that is not valid for any case or payment.
var ErrInvalid = errors.New("nothing was changed")

func invalid(problem string) error { return fmt.Errorf("%s; %w", problem, ErrInvalid) }

// Refusal is why a valid action could not be applied. Nothing was changed.
type Refusal string

// The refusals, as the SQL functions name them.
const (
	ErrUnknown Refusal = "unknown"
	ErrClosed  Refusal = "closed"
	ErrStale   Refusal = "stale"

	ErrNoPayment    Refusal = "no_payment"
	ErrMatched      Refusal = "matched"
	ErrSettled      Refusal = "settled"
	ErrOrderPaid    Refusal = "order_paid"
	ErrUnknownOrder Refusal = "unknown_order"
	ErrOtherPrice   Refusal = "other_price"

	ErrOpen           Refusal = "open"
	ErrClosedByItself Refusal = "closed_by_itself"
	ErrFinal          Refusal = "final"

	ErrUnknownPayment  Refusal = "unknown_payment"
	ErrNothingLeft     Refusal = "nothing_left"
	ErrTooMuch         Refusal = "too_much"
	ErrOnlyAPart       Refusal = "only_a_part"
	ErrSameTransaction Refusal = "same_transaction"
	ErrUnknownRefund   Refusal = "unknown_refund"
	ErrIsVoid          Refusal = "is_void"
	ErrVoided          Refusal = "voided"
)

var refusalTexts = map[Refusal]string{
	ErrUnknown: "no case has this id",
	ErrClosed:  "it is already closed",
	ErrStale:   "it has changed since you looked at it",

	ErrNoPayment:    "it has no payment to accept: close it instead",
	ErrMatched:      "its payment is already matched, and the shop has been told: close it instead",
	ErrSettled:      "its payment was refunded, or fulfilled by hand: take that back first, or close it instead",
	ErrOrderPaid:    "the order is already paid: accept it for another order, or close it as refunded",
	ErrUnknownOrder: "the receiver knows no such order",
	ErrOtherPrice:   "that order has another price",

	ErrOpen:           "it is already open",
	ErrClosedByItself: "it closed by itself, so there is no decision to take back",
	ErrFinal:          "it was accepted, and the shop has been told, so that cannot be taken back",

	ErrUnknownPayment:  "no payment has this seq",
	ErrNothingLeft:     "nothing is left to refund",
	ErrTooMuch:         "that is more than is left to refund",
	ErrOnlyAPart:       "that is only a part of the payment: record it as a refund of the payment, and then accept or close the case for the rest",
	ErrSameTransaction: "a refund with this transaction is already recorded",
	ErrUnknownRefund:   "no refund has this id",
	ErrIsVoid:          "this is a void, and not a refund: record the refund again instead",
	ErrVoided:          "this refund is already voided",
}

func (r Refusal) Error() string { return refusalTexts[r] }

// YieldsToForce is true of a refusal that a person may overrule.
func (r Refusal) YieldsToForce() bool { return r == ErrUnknownOrder || r == ErrOtherPrice }
