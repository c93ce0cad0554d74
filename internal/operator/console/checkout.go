package console

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const maxStoryEvents = 50

// step is one line of a checkout's story. At most one of its pointers is set, and with none it is a Remark.
type step struct {
	At      time.Time
	Remark  string
	Status  *backoffice.StatusSeen
	Payment *backoffice.Judged
	// Event is what the shop is told of this step, if anything.
	Event *backoffice.Told
}

type checkoutPage struct {
	checkouts.Checkout
	Watch     *backoffice.Intent
	Steps     []step
	Truncated bool
}

// eventTypes are the statuses of which a shop is told.
var eventTypes = map[payload.Status]string{
	4: "checkout.in_review", -1: "checkout.failed", -2: "checkout.rejected", -3: "checkout.underpaid", -4: "checkout.canceled", -5: "checkout.expired",
}

func (c *Console) checkout(r *http.Request) (page checkoutPage, err error) {
	ctx := r.Context()
	filter := backoffice.Filter{Store: parameter(r, "store"), IntentID: payload.Storable(r.URL.Query().Get("id"))}
	page.Checkout, err = c.Checkouts.Checkout(ctx, filter.Store, filter.IntentID)
	if err != nil {
		return page, err
	}
	watches, watchErr := backoffice.IntentList.Page(ctx, c.Queries, filter, 1)
	statuses, statusErr := c.Queries.Statuses(ctx, filter.Store, filter.IntentID)
	events, eventErr := c.Queries.Told(ctx, filter.Store, filter.IntentID, maxStoryEvents)
	rows, paymentErr := backoffice.PaymentList.Page(ctx, c.Queries, filter, maxStoryEvents)
	payments, judgeErr := c.Queries.Judge(ctx, rows...)
	if err := cmp.Or(watchErr, statusErr, eventErr, paymentErr, judgeErr); err != nil {
		return page, err
	}

	event := func(is func(backoffice.Told) bool) *backoffice.Told {
		if i := slices.IndexFunc(events, is); i >= 0 {
			return &events[i]
		}
		return nil
	}
	if len(watches) > 0 {
		page.Watch = &watches[0]
	}
	if page.RegisteredAt != nil {
		page.Steps = append(page.Steps, step{At: *page.RegisteredAt, Remark: "Registered by the shop"})
	} else if page.Watch != nil {
		page.Steps = append(page.Steps, step{At: page.Watch.WatchedAt, Remark: "Watched, but not registered"})
	}
	for _, seen := range statuses {
		page.Steps = append(page.Steps, step{At: seen.SeenAt, Status: &seen, Event: event(func(e backoffice.Told) bool { return e.Type == eventTypes[seen.Status] })})
	}
	for _, p := range payments {
		page.Steps = append(page.Steps, step{At: p.ReceivedAt, Payment: &p, Event: event(func(e backoffice.Told) bool { return e.Seq == p.Seq })})
		page.OrderID = cmp.Or(page.OrderID, p.OrderID)
	}
	slices.SortStableFunc(page.Steps, func(a, b step) int { return a.At.Compare(b.At) })
	page.Truncated = len(events) == maxStoryEvents
	return page, nil
}
