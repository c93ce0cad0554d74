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

// IsOdd is true of the rare ones, which have an index.
func (m Match) IsOdd() bool { return m == WrongAmount || m == PaidTwice || m == TestCoins }

// UnmarshalText takes any letter case, and a hyphen or a space for the underscore.
func (m *Match) UnmarshalText(text []byte) error {
	*m = Match(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(string(text)))))
	if *m != "" && !slices.Contains(Matches, *m) {
		return fmt.Errorf("%q is not one of %s", text, Matches)
	}
	return nil
}
