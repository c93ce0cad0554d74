package store

import (
	"fmt"
	"slices"
	"strings"
)

// Match is how a payment compared with its checkout's registration, or how it has come to stand since.
type Match string

// The values of match.
const (
	Matched      Match = "matched"
	WrongAmount  Match = "wrong_amount"
	PaidTwice    Match = "paid_twice"
	TestCoins    Match = "test_coins"
	Unregistered Match = "unregistered"
)

// How a payment may come to stand after its event. No event has these as its match.
const (
	Declined        Match = "declined"
	Refunded        Match = "refunded" // in full
	FulfilledByHand Match = "fulfilled_by_hand"
)

// Matches lists every Match.
var Matches = []Match{Matched, WrongAmount, PaidTwice, TestCoins, Unregistered, Declined, Refunded, FulfilledByHand}

// IsRare is true of the matches that few payments have. Those payments are found through an index.
func (m Match) IsRare() bool { return m != "" && m != Matched && m != Unregistered }

// Words gives the match as a person reads it.
func (m Match) Words() string {
	if m == FulfilledByHand {
		return "fulfilled by hand"
	}
	return string(m)
}

// UnmarshalText takes any letter case, and a hyphen or a space for the underscore.
func (m *Match) UnmarshalText(text []byte) (err error) {
	*m, err = OneOf(string(text), Matches)
	return err
}

// Price is an exact amount of a fiat currency, or of a coin.
type Price struct {
	Amount   string `json:"amount"`
	Currency string `json:"currency"`
}

// String gives the amount and the currency, such as "12.50 USD". The amount is never rounded: it has two decimal
// places, or more if it needs them.
func (p Price) String() string {
	whole, fraction, _ := strings.Cut(p.Amount, ".")
	fraction = strings.TrimRight(fraction, "0")
	return whole + "." + fraction + "00"[min(2, len(fraction)):] + " " + p.Currency
}

// CaseKind is why a person is needed. Package casework lists the kinds.
type CaseKind string

// OneOf returns the known word that a person has typed: in any letter case, and with a hyphen or a space for an
// underscore. For blank text it returns the empty word, and no error.
func OneOf[Word ~string](text string, known []Word) (Word, error) {
	word := Word(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(text))))
	if word != "" && !slices.Contains(known, word) {
		return "", fmt.Errorf("%q is not one of %s", text, known)
	}
	return word, nil
}
