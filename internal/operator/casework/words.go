// Package casework is what a person sees of a case: what happened, its order's story, and what can be done. The
// commands, the console and the messages all take their wording from this package, so they agree.
package casework

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// KindNames lists the names of the Kinds.
func KindNames() (names []store.CaseKind) {
	for _, kind := range Kinds {
		names = append(names, kind.Name)
	}
	return names
}

// ParseKind reads a kind's name as a person typed it. Empty text gives the empty name, and no error.
func ParseKind(text string) (store.CaseKind, error) { return store.OneOf(text, KindNames()) }

// IgnoredKinds parses the setting IGNORE_CASES, a comma-separated list of kinds.
func IgnoredKinds(setting string) (names []store.CaseKind, err error) {
	for text := range strings.SplitSeq(setting, ",") {
		name, err := ParseKind(text)
		if err != nil {
			return nil, fmt.Errorf("IGNORE_CASES: %w", err)
		}
		if name != "" {
			names = append(names, name)
		}
	}
	return names, nil
}

func kindOf(c backoffice.Case) Kind {
	if i := slices.IndexFunc(Kinds, func(kind Kind) bool { return kind.Name == c.Kind }); i >= 0 {
		return Kinds[i]
	}
	return unknownKind
}

// Happened describes a case in a sentence or two. It names nothing of the payer.
func Happened(c backoffice.Case) string {
	happened := kindOf(c).Happened(c)
	if hasRefund(c) {
		happened += " A refund of " + money(c.Refunded) + " was recorded."
	}
	return happened
}

// Advice says what a person should do about an open case, and each price that its order has had.
func Advice(c backoffice.Case) string {
	kind := kindOf(c)
	var advice string
	for _, exception := range kind.Exceptions {
		advice = cmp.Or(advice, exception(c))
	}
	return strings.TrimSpace(cmp.Or(advice, kind.Advice) + " " + priceHistory(c))
}

// Allows reports whether a decision on a case could succeed. It is false if the decision is sure to be refused,
// whichever order id is given with it.
func Allows(c backoffice.Case, decision cases.Resolution) bool {
	if decision == cases.Accepted && (c.Match == nil || isMatched(c) || standsAs(c, store.Refunded) || standsAs(c, store.FulfilledByHand)) {
		return false
	}
	return c.ClosedAt == nil && slices.Contains(kindOf(c).Decisions, decision)
}

// CanReopen is true of a case whose decision can be taken back.
func CanReopen(c backoffice.Case) bool {
	return c.ClosedBy != nil && c.Resolution != nil && cases.Resolution(*c.Resolution) != cases.Accepted
}

// Commands returns the command lines to suggest for an open case.
func Commands(c backoffice.Case) (commands []string) {
	suggestAccept := Allows(c, cases.Accepted) && !kindOf(c).AcceptIsUnwise
	switch {
	case c.DeliveryID != nil:
		commands = append(commands, fmt.Sprint("receiver quarantine show ", *c.DeliveryID))
	case suggestAccept && c.OrderPaid:
		commands = append(commands, fmt.Sprint("receiver cases accept ", c.ID, " --order ORDER"))
	case suggestAccept && isTooMuch(c):
		commands = append(commands, fmt.Sprint("receiver refund ", *c.PaymentSeq, " --amount AMOUNT"), fmt.Sprint("receiver cases accept ", c.ID))
	case suggestAccept:
		commands = append(commands, fmt.Sprint("receiver cases accept ", c.ID))
	}
	var ways []string
	for _, decision := range kindOf(c).Decisions {
		if decision != cases.Accepted {
			ways = append(ways, string(decision))
		}
	}
	return append(commands, fmt.Sprint("receiver cases close ", c.ID, " --as ", strings.Join(ways, "|")))
}

// Closed says how and by whom a case was closed, or is empty while it is open.
func Closed(c backoffice.Case) string {
	if c.Resolution == nil {
		return ""
	}
	return closing(*c.Resolution, c.ClosedBy)
}

func closing(resolution string, by *string) string {
	if by == nil {
		return "closed by itself: " + strings.ReplaceAll(resolution, "_", " ")
	}
	return resolution + " by " + *by
}

func standsAs(c backoffice.Case, standing store.Match) bool {
	return c.Standing != nil && *c.Standing == standing
}

func hasRefund(c backoffice.Case) bool {
	return c.Refunded != nil && amountOf(*c.Refunded).IsPositive()
}

func whatWasWrong(c backoffice.Case) string {
	switch {
	case c.Expected != nil && !c.PaidExpected:
		return fmt.Sprintf("%s was paid, and %s was expected.", money(c.Price), money(c.Expected))
	case c.OrderPrice != nil && !c.PaidOrderPrice:
		return fmt.Sprintf("%s was paid at an older checkout, and the order's price is now %s.", money(c.Price), money(c.OrderPrice))
	case c.Refunded != nil:
		return money(c.Price) + " came after a refund was recorded for it, so it was not matched."
	case c.OtherMoneyRefunded:
		return money(c.Price) + " came after a refund was recorded for its checkout, so it was not matched. It is another transfer than the one that was held."
	default:
		return money(c.Price) + " was paid while the order had another price."
	}
}

func whyNotMatchedLate(c backoffice.Case) string {
	switch {
	case c.Match != nil && *c.Match != store.Unregistered:
		return ""
	case c.Refunded != nil || len(c.Reopenings) > 0:
		return " A person had dealt with it by then, so it was not matched."
	default:
		return " An earlier release stored it, so it may have been fulfilled by hand."
	}
}

func isMatched(c backoffice.Case) bool { return c.Match != nil && *c.Match == store.Matched }

func shopWasTold(c backoffice.Case) string {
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

func money(p *store.Price) string {
	if p == nil {
		return "an unknown amount"
	}
	return p.String()
}
