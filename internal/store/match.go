package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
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

func (m Match) isOdd() bool { return m == WrongAmount || m == PaidTwice || m == TestCoins }

// UnmarshalText takes any letter case, and a hyphen or a space for the underscore.
func (m *Match) UnmarshalText(text []byte) error {
	*m = Match(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(string(text)))))
	if *m != "" && !slices.Contains(Matches, *m) {
		return fmt.Errorf("%q is not one of %s", text, Matches)
	}
	return nil
}

// Judged is a payment as the shop is told of it: its OrderID is the registered one.
type Judged struct {
	Payment
	Match Match
	// ErasedAt is set if its payer has been erased.
	ErasedAt *time.Time
}

// Judge adds what stands beside the payments' rows.
func (db *DB) Judge(ctx context.Context, payments ...Payment) ([]Judged, error) {
	judged, seqs := make([]Judged, len(payments)), make([]int64, len(payments))
	for i, p := range payments {
		judged[i].Payment, seqs[i] = p, p.Seq
	}
	rows, _ := db.reads.Query(ctx, `
		SELECT coalesce(match, 'unregistered'), order_id, (SELECT erased_at FROM allscale.erasures WHERE kind = 'payment' AND number = seq)
		FROM unnest($1::bigint[]) WITH ORDINALITY asked (seq, place) LEFT JOIN allscale.payment_matches USING (seq) ORDER BY place`, seqs)
	defer rows.Close()
	for i := 0; rows.Next(); i++ {
		var registered *string
		if err := rows.Scan(&judged[i].Match, &registered, &judged[i].ErasedAt); err != nil {
			return nil, err
		}
		judged[i].OrderID = cmp.Or(registered, judged[i].OrderID)
	}
	return judged, rows.Err()
}
