package store

import (
	"fmt"
	"slices"
	"strings"
)

// CaseKind is why a person is needed.
type CaseKind string

// The values of cases.kind.
const (
	CaseWrongAmount  CaseKind = "wrong_amount"
	CasePaidTwice    CaseKind = "paid_twice"
	CaseTestCoins    CaseKind = "test_coins"
	CaseUnregistered CaseKind = "unregistered"
	CaseOverpaid     CaseKind = "overpaid"
	CaseFundsHeld    CaseKind = "funds_held"
	CaseInReview     CaseKind = "in_review"
	CaseConflict     CaseKind = "conflict"
	CaseQuarantined  CaseKind = "quarantined"
	CaseWentBack     CaseKind = "went_back"
)

// CaseKinds lists them all.
var CaseKinds = []CaseKind{
	CaseWrongAmount, CasePaidTwice, CaseTestCoins, CaseUnregistered, CaseOverpaid,
	CaseFundsHeld, CaseInReview, CaseConflict, CaseQuarantined, CaseWentBack,
}

// IsVerdict is true of the kinds that are a payment's match, and so can be accepted.
func (k CaseKind) IsVerdict() bool { return slices.Contains(Matches, Match(k)) }

// UnmarshalText takes any letter case, and a hyphen or a space for the underscore.
func (k *CaseKind) UnmarshalText(text []byte) (err error) {
	*k, err = oneOf(string(text), CaseKinds)
	return err
}

// ParseCaseKinds reads a list that commas separate.
func ParseCaseKinds(list string) ([]CaseKind, error) {
	var kinds []CaseKind
	for name := range strings.SplitSeq(list, ",") {
		kind, err := oneOf(name, CaseKinds)
		if err != nil {
			return nil, err
		}
		if kind != "" {
			kinds = append(kinds, kind)
		}
	}
	return kinds, nil
}

// oneOf gives the empty word for no text.
func oneOf[Word ~string](text string, known []Word) (Word, error) {
	word := Word(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(strings.TrimSpace(text))))
	if word != "" && !slices.Contains(known, word) {
		return "", fmt.Errorf("%q is not one of %s", text, known)
	}
	return word, nil
}
