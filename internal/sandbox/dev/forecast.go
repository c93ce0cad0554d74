package dev

import (
	"fmt"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// forecast says what follows from an outcome, and does no I/O. It reads off the receiver's records whatever the
// webhook has already caused, and foretells only what waits for the receiver to ask the API.
type forecast struct {
	Instance
	outcome       standin.Outcome
	intentID      string
	before, after record
}

func (f forecast) lines() []string {
	return slices.Concat([]string{f.headline()}, f.events(), f.earlierCases(), f.newCases(), f.nextSteps())
}

func (f forecast) headline() string {
	if f.outcome.Denial == "" {
		return fmt.Sprintf("Checkout %s is now %s.", f.intentID, f.outcome.Status.Word())
	}
	return fmt.Sprintf("Checkout %s is paid according to its webhook, but the API %s.", f.intentID, map[standin.Denial]string{
		standin.DeniedAsUnknown:     "does not know it",
		standin.DeniedAsExpired:     "says that it expired",
		standin.DeniedAsTooLittle:   "says that only half was paid",
		standin.DeniedAsUnconfirmed: "says that nobody has begun to pay",
	}[f.outcome.Denial])
}

// isAskedAbout is true if the receiver will ask the API about the checkout by itself.
func (f forecast) isAskedAbout() bool {
	if len(f.after.payments) > 0 {
		return f.after.watched || f.WatchPayments
	}
	return f.after.watched && f.before.status >= 0
}

func (f forecast) events() (lines []string) {
	event := f.outcome.Event
	switch {
	case len(f.after.payments) > len(f.before.payments):
		for _, p := range f.after.payments[len(f.before.payments):] {
			lines = append(lines, fmt.Sprintf("The shop will now receive %s, with match %s.", event, p.Match))
		}
		return lines
	case f.outcome.SameMoney:
		return []string{"The shop has its event already, and gets no other."}
	case !f.after.watched:
		return []string{"The shop will receive nothing: no webhook was stored, and the checkout is not registered, so nobody asks about it."}
	case !f.isAskedAbout():
		return []string{
			"No webhook was stored, and the receiver stopped asking about this checkout when it ended.",
			fmt.Sprintf("Once the shop asks, by GET /v1/checkouts/%s/%s, and after %s, it will receive %s.", f.Store, f.intentID, f.graceInWords(), event),
		}
	case f.outcome.Status == payload.StatusConfirmed:
		return []string{fmt.Sprintf("The shop will receive %s once the receiver has waited for the webhook for %s.", event, f.graceInWords())}
	case f.outcome.Status == f.before.status:
		return []string{"It was so before, so the shop gets no new event."}
	default:
		return []string{fmt.Sprintf("The shop will receive %s within seconds, when the receiver next asks.", event)}
	}
}

// earlierCases says what becomes of the cases that the checkout had before.
func (f forecast) earlierCases() (lines []string) {
	for _, was := range f.before.cases {
		if fate := f.fateOf(was); fate != "" {
			lines = append(lines, fmt.Sprintf("Case %d (%s) %s.", was.ID, was.Kind, fate))
		}
	}
	return lines
}

func (f forecast) fateOf(was backoffice.Case) string {
	if was.ClosedAt != nil {
		now, _ := f.after.caseWithID(was.ID)
		if was.ClosedBy == nil || was.PaymentSeq != nil || now.PaymentSeq == nil {
			return ""
		}
		return fmt.Sprintf("was closed as %s, and that decision holds for this payment: the shop must not fulfil for it", *was.Resolution)
	}
	switch {
	case was.Kind == "in_review" && f.outcome.Status != payload.StatusInReview:
		return "will close by itself within seconds, since the review is over"
	case was.Kind == "funds_held" && f.outcome.SameMoney:
		return "will close by itself within seconds, since this is the money that was held"
	case was.Kind == "funds_held":
		return "stays open, since this is other money than what is held"
	case was.Kind == "conflict" && f.outcome.SameMoney:
		return "will close by itself within seconds, when the receiver next asks"
	default:
		return ""
	}
}

func (f forecast) newCases() (lines []string) {
	coming := store.CaseKind(f.outcome.Case)
	if f.outcome.Status == payload.StatusTimeout && f.before.status == payload.StatusInReview {
		coming = "funds_held"
	}
	for _, c := range f.after.cases {
		// A case that the API causes is foretold below, even if the receiver has been quick.
		if _, isOld := f.before.caseWithID(c.ID); !isOld && c.Kind != coming {
			lines = append(lines, f.willShow("Right away", c.Kind))
		}
	}

	switch {
	case coming == "" || slices.ContainsFunc(f.before.cases, func(c backoffice.Case) bool { return c.Kind == coming }):
		return lines
	case !f.isAskedAbout():
		return append(lines, "The checkout is not registered, so the receiver does not ask the API about it, and nobody is told.")
	case f.outcome.Denial == standin.DeniedAsUnconfirmed:
		return append(lines, f.willShow("At the first check after 60 times "+f.graceInWords(), coming))
	case f.outcome.Denial != "":
		return append(lines, f.willShow("At the first check after "+f.graceInWords(), coming))
	default:
		return append(lines, f.willShow("Within seconds", coming))
	}
}

func (f forecast) nextSteps() []string {
	switch {
	case !f.isAskedAbout():
		return nil
	case f.outcome.Denial != "":
		return []string{goOn("confirmed", f.intentID, "has the API confirm it after all")}
	case f.outcome.Status == payload.StatusInReview:
		return []string{goOn("confirmed", f.intentID, "ends the review in a payment. Close the case first, as fulfilled or refunded, to see that decision follow the money")}
	case f.outcome.Status == payload.StatusFailed:
		return []string{goOn("confirmed", f.intentID, "has the held money arrive"), goOn("paid", f.intentID, "pays with other money")}
	case f.outcome.Status == payload.StatusTimeout:
		return []string{goOn("paid", f.intentID, "pays it all the same"), goOn("paid-no-webhook", f.intentID, "does so, and loses the webhook")}
	default:
		return nil
	}
}

func (r record) caseWithID(id int64) (backoffice.Case, bool) {
	place := slices.IndexFunc(r.cases, func(c backoffice.Case) bool { return c.ID == id })
	if place < 0 {
		return backoffice.Case{}, false
	}
	return r.cases[place], true
}

func (i Instance) willShow(when string, kind store.CaseKind) string {
	ignored, _ := casework.IgnoredKinds(i.IgnoreCases) // dev has started with this setting, so it is valid
	if slices.Contains(ignored, kind) {
		return fmt.Sprintf("IGNORE_CASES has %s, so no case opens.", kind)
	}
	return fmt.Sprintf("%s, `receiver cases` will show it as %s.", when, kind)
}

func (i Instance) graceInWords() string { return fmt.Sprintf("RECONCILE_GRACE (%s)", i.Grace) }

func goOn(outcome, intentID, effect string) string {
	return fmt.Sprintf("To go on: `receiver simulate %s %s` %s.", outcome, intentID, effect)
}
