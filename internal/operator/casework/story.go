package casework

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	// A story shows at most maxRows payments, cases, refunds and events of each checkout, and maxCheckouts checkouts of an
	// order.
	maxRows      = 50
	maxCheckouts = 10
)

// StoryReader gathers what has happened to a checkout, or to all the checkouts of an order. It changes nothing.
type StoryReader struct {
	Queries   *backoffice.Queries
	Checkouts interface {
		Checkout(ctx context.Context, storeName, intentID string) (checkouts.Checkout, error)
	}
}

// Step is one line of a Story. At most one of Status, Payment and Case is set. If none is, the line is the Remark
// alone.
type Step struct {
	At      time.Time
	Intent  string
	Remark  string
	Status  *backoffice.StatusSeen
	Payment *backoffice.PaymentWithMatch
	// If Case is set, Remark says how the case was opened or closed.
	Case *backoffice.Case
	// Event is what the shop is told of this step, if anything.
	Event *backoffice.CheckoutEvent
}

// Story is what has happened to one or more checkouts, as steps in order of time.
type Story struct {
	Store string
	Steps []Step
	// Several is true if the steps come from more than one checkout.
	Several   bool
	Truncated bool
}

func (s *Story) sort() {
	slices.SortStableFunc(s.Steps, func(a, b Step) int { return a.At.Compare(b.At) })
}

// Checkout is a checkout's current state, with its story.
type Checkout struct {
	checkouts.Checkout
	Watch *backoffice.Intent
	Story Story
}

// OfCheckout reads a checkout and its story. It returns store.ErrNotFound if the checkout is not registered, watched
// or paid.
func (r StoryReader) OfCheckout(ctx context.Context, storeName, intentID string) (c Checkout, err error) {
	c.Checkout, err = r.Checkouts.Checkout(ctx, storeName, intentID)
	if err != nil {
		return c, err
	}
	filter := backoffice.Filter{Store: storeName, IntentID: intentID}
	watches, watchErr := backoffice.IntentList.Page(ctx, r.Queries, filter, 1)
	statuses, statusErr := r.Queries.Statuses(ctx, storeName, intentID)
	payments, paymentErr := backoffice.MatchList.Page(ctx, r.Queries, filter, maxRows)
	cases, caseErr := backoffice.CaseList.Page(ctx, r.Queries, filter, maxRows)
	events, eventErr := r.Queries.CheckoutEvents(ctx, storeName, intentID, maxRows)
	declines, declineErr := r.Queries.Declines(ctx, storeName, intentID, maxRows)
	refunds, refundErr := backoffice.RefundList.Page(ctx, r.Queries, filter, maxRows)
	if err := cmp.Or(watchErr, statusErr, paymentErr, caseErr, eventErr, declineErr, refundErr); err != nil {
		return c, err
	}

	if len(watches) > 0 {
		c.Watch = &watches[0]
	}
	for _, p := range payments {
		c.OrderID = cmp.Or(c.OrderID, p.OrderID)
	}
	steps := slices.Concat(c.beginning(), eventSteps(statuses, payments, events), declineSteps(declines), refundSteps(refunds), caseSteps(cases))
	for i := range steps {
		steps[i].Intent = intentID
	}
	c.Story = Story{Store: storeName, Steps: steps, Truncated: len(events) == maxRows || len(cases) == maxRows || len(refunds) == maxRows}
	c.Story.sort()
	return c, nil
}

func (c Checkout) beginning() []Step {
	switch {
	case c.RegisteredAt != nil && c.Price != nil:
		return []Step{{At: *c.RegisteredAt, Remark: "Registered by the shop, for " + c.Price.String()}}
	case c.RegisteredAt != nil:
		return []Step{{At: *c.RegisteredAt, Remark: "Registered by the shop, with no price"}}
	case c.Watch != nil:
		return []Step{{At: c.Watch.WatchedAt, Remark: "Watched, but not registered"}}
	default:
		return nil
	}
}

var remarks = map[string]string{
	"payment.matched":    "A payment was accepted after all",
	"checkout.gave_up":   "The watch ended with no final status",
	"checkout.not_found": "AllScale does not know this checkout",
}

// eventSteps makes a step of each status and each payment, with the event that told the shop of it. An event that
// neither a status nor a payment caused (see remarks) becomes a step of its own.
func eventSteps(statuses []backoffice.StatusSeen, payments []backoffice.PaymentWithMatch, events []backoffice.CheckoutEvent) (steps []Step) {
	event := func(is func(backoffice.CheckoutEvent) bool) *backoffice.CheckoutEvent {
		if i := slices.IndexFunc(events, is); i >= 0 {
			return &events[i]
		}
		return nil
	}
	for _, seen := range statuses {
		told := event(func(e backoffice.CheckoutEvent) bool { return remarks[e.Type] == "" && e.Status == seen.Status })
		steps = append(steps, Step{At: seen.SeenAt, Status: &seen, Event: told})
	}
	for _, p := range payments {
		steps = append(steps, Step{At: p.ReceivedAt, Payment: &p, Event: event(func(e backoffice.CheckoutEvent) bool { return e.Seq == p.Seq })})
	}
	for _, e := range events {
		if remark := remarks[e.Type]; remark != "" {
			steps = append(steps, Step{At: e.CreatedAt, Remark: remark, Event: &e})
		}
	}
	return steps
}

func declineSteps(declines []backoffice.Decline) (steps []Step) {
	for _, d := range declines {
		steps = append(steps, Step{At: d.DeclinedAt, Remark: withNote(fmt.Sprintf("The shop declined payment %d for %s", d.PaymentSeq, orderName(d.OrderID)), d.Reason)})
	}
	return steps
}

func refundSteps(refunds []backoffice.Refund) (steps []Step) {
	for _, r := range refunds {
		remark := fmt.Sprintf("Refund %d of %s, recorded by %s", r.ID, r.Money(), r.RecordedBy)
		if r.Voids != nil {
			remark = fmt.Sprintf("Refund %d voided by %s", *r.Voids, r.RecordedBy)
		}
		steps = append(steps, Step{At: r.RecordedAt, Remark: withNote(remark, r.Note)})
	}
	return steps
}

func withNote(remark string, note *string) string {
	if note == nil {
		return remark
	}
	return remark + ": " + *note
}

func caseSteps(cases []backoffice.Case) (steps []Step) {
	for _, c := range cases {
		steps = append(steps, Step{At: c.OpenedAt, Case: &c, Remark: "opened as " + string(c.Kind)})
		for _, r := range c.Reopenings {
			reopened := "opened again"
			if r.ReopenedBy != nil {
				reopened = "reopened by " + *r.ReopenedBy
			}
			steps = append(steps,
				Step{At: r.ClosedAt, Case: &c, Remark: withNote(closing(r.Resolution, r.ClosedBy), r.Note)},
				Step{At: r.ReopenedAt, Case: &c, Remark: withNote(reopened, r.ReopenNote)})
		}
		if c.ClosedAt != nil {
			steps = append(steps, Step{At: *c.ClosedAt, Case: &c, Remark: Closed(c)})
		}
	}
	return steps
}

// OfCase returns the story of a case's checkout, and of the other checkouts for the same order.
func (r StoryReader) OfCase(ctx context.Context, c backoffice.Case) (s Story, err error) {
	s.Store = export.Text(c.Store)
	intents, err := r.Queries.CheckoutsOfOrder(ctx, s.Store, export.Text(c.OrderID), maxCheckouts+1)
	if err != nil {
		return s, err
	}
	s.Truncated = len(intents) > maxCheckouts
	intents = intents[:min(len(intents), maxCheckouts)]
	if c.CheckoutIntentID != nil && !slices.Contains(intents, *c.CheckoutIntentID) {
		intents = append(intents, *c.CheckoutIntentID)
	}
	for _, intent := range intents {
		checkout, err := r.OfCheckout(ctx, s.Store, intent)
		if errors.Is(err, store.ErrNotFound) { // only a quarantined body names this checkout
			continue
		} else if err != nil {
			return s, err
		}
		s.Several = s.Several || len(s.Steps) > 0
		s.Steps = append(s.Steps, checkout.Story.Steps...)
		s.Truncated = s.Truncated || checkout.Story.Truncated
	}
	s.sort()
	return s, nil
}

// Write writes the story as a table.
func (s Story) Write(out io.Writer) error {
	rows := [][]string{{"WHEN (UTC)", "CHECKOUT", "WHAT", "EVENT"}}
	for _, step := range s.Steps {
		var event string
		if step.Event != nil {
			event = step.Event.Type
		}
		rows = append(rows, []string{export.Clock(&step.At), step.Intent, step.text(), event})
	}
	if s.Truncated {
		rows = append(rows, []string{"and more"})
	}
	return export.Table(out, rows)
}

func (s Step) text() string {
	switch {
	case s.Status != nil:
		return "AllScale says " + s.Status.Status.Word()
	case s.Payment != nil:
		return fmt.Sprintf("Payment %d of %s %s, now %s", s.Payment.Seq, s.Payment.AmountCoins, s.Payment.Coin(), s.Payment.Match.Words())
	case s.Case != nil:
		return fmt.Sprintf("Case %d %s", s.Case.ID, s.Remark)
	default:
		return s.Remark
	}
}
