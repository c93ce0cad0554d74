package console

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const maxStoryEvents = 50

// step is one line of a checkout's story. At most one of its pointers is set, and with none it is a Remark.
type step struct {
	At      time.Time
	Remark  string
	Status  *store.StatusSeen
	Payment *store.Judged
	// Event is what the shop is told of this step, if anything.
	Event *store.Told
}

type checkoutPage struct {
	store.Checkout
	Watch     *store.Intent
	Steps     []step
	Truncated bool
}

// eventTypes are the statuses of which a shop is told.
var eventTypes = map[payload.Status]string{
	4: "checkout.in_review", -1: "checkout.failed", -2: "checkout.rejected", -3: "checkout.underpaid", -4: "checkout.canceled", -5: "checkout.expired",
}

func (c *console) checkout(r *http.Request) (page checkoutPage, err error) {
	ctx := r.Context()
	filter := store.Filter{Store: parameter(r, "store"), IntentID: payload.Storable(r.URL.Query().Get("id"))}
	if page.Checkout, err = c.db.Checkout(ctx, filter.Store, filter.IntentID); err != nil {
		return page, err
	}
	watches, watchErr := store.IntentList.Page(ctx, c.db, filter, 1)
	statuses, statusErr := c.db.Statuses(ctx, filter.Store, filter.IntentID)
	events, eventErr := c.db.Told(ctx, filter.Store, filter.IntentID, maxStoryEvents)
	rows, paymentErr := store.PaymentList.Page(ctx, c.db, filter, maxStoryEvents)
	payments, judgeErr := c.db.Judge(ctx, rows...)
	if err := cmp.Or(watchErr, statusErr, eventErr, paymentErr, judgeErr); err != nil {
		return page, err
	}

	event := func(is func(store.Told) bool) *store.Told {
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
		page.Steps = append(page.Steps, step{At: seen.SeenAt, Status: &seen, Event: event(func(e store.Told) bool { return e.Type == eventTypes[seen.Status] })})
	}
	for _, p := range payments {
		page.Steps = append(page.Steps, step{At: p.ReceivedAt, Payment: &p, Event: event(func(e store.Told) bool { return e.Seq == p.Seq })})
		page.OrderID = cmp.Or(page.OrderID, p.OrderID)
	}
	slices.SortStableFunc(page.Steps, func(a, b step) int { return a.At.Compare(b.At) })
	page.Truncated = len(events) == maxStoryEvents
	return page, nil
}
