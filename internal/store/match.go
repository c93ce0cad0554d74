package store

import (
	"fmt"
	"slices"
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

// IsRare is true of the matches that few payments have. Those payments are found through an index.
func (m Match) IsRare() bool { return m == WrongAmount || m == PaidTwice || m == TestCoins }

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

// String drops only zeros beyond the second place.
func (p Price) String() string {
	whole, fraction, _ := strings.Cut(p.Amount, ".")
	fraction = strings.TrimRight(fraction, "0")
	return whole + "." + fraction + "00"[min(2, len(fraction)):] + " " + p.Currency
}

// CaseKind is why a person is needed. Package casework lists the kinds.
type CaseKind string

// OneOf finds a word as a person typed it: in any letter case, and with a hyphen or a space for an
// underscore. It gives the empty word for no text.
func OneOf[Word ~string](text string, known []Word) (Word, error) {
	word := Word(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(text))))
	if word != "" && !slices.Contains(known, word) {
		return "", fmt.Errorf("%q is not one of %s", text, known)
	}
	return word, nil
}
