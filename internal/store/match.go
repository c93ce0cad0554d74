package store

import (
	"strings"
)

// Match is how a payment compared with its checkout's registration.
type Match string

// The values of match.
const (
	Matched      Match = "matched"
	WrongAmount  Match = "wrong_amount"
	PaidTwice    Match = "paid_twice"
	TestCoins    Match = "test_coins"
	Unregistered Match = "unregistered"
)

// Matches lists them all.
var Matches = []Match{Matched, WrongAmount, PaidTwice, TestCoins, Unregistered}

// IsOdd is true of the rare ones, which have an index.
func (m Match) IsOdd() bool { return m == WrongAmount || m == PaidTwice || m == TestCoins }

// UnmarshalText takes any letter case, and a hyphen or a space for the underscore.
func (m *Match) UnmarshalText(text []byte) (err error) {
	*m, err = oneOf(string(text), Matches)
	return err
}

// Price is an exact amount of a fiat currency, or of a coin.
type Price struct {
	Amount   string `json:"amount"`
	Currency string `json:"currency"`
}

// String drops only zeros beyond the second place.
func (p Price) String() string {
	whole, fraction, _ := strings.Cut(p.Amount, ".")
	fraction = strings.TrimRight(fraction, "0")
	return whole + "." + fraction + "00"[min(2, len(fraction)):] + " " + p.Currency
}
