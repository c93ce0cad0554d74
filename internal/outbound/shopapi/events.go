package shopapi

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	defaultLimit   = 100
	maxLimit       = 1000
	maxWaitSeconds = 60
)

func (a *API) events(c *call) ([]byte, error) {
	query, err := url.ParseQuery(c.r.URL.RawQuery)
	if err != nil {
		return nil, badField("query", "cannot be read")
	}
	after, afterErr := number(query, "after", 0, 0, math.MaxInt64)
	limit, limitErr := number(query, "limit", defaultLimit, 1, maxLimit)
	wait, waitErr := number(query, "wait", 0, 0, maxWaitSeconds)
	// Refuse unknown parameters: a misspelt "after" would start from the beginning of the feed, and bring old orders
	// back.
	for name := range query {
		if name != "after" && name != "limit" && name != "wait" {
			err = badField(payload.Storable(name[:min(len(name), 40)]), "is no parameter of this route, which takes after, limit and wait")
		}
	}
	if err := cmp.Or(afterErr, limitErr, waitErr, err); err != nil {
		return nil, err
	}
	if err := a.checkCursor(c, after); err != nil {
		return nil, err
	}
	events, err := a.await(c, after, int(limit), time.Duration(wait)*time.Second)
	if err != nil {
		return nil, err
	}

	body := []byte(`{"events":[`)
	for i, event := range events {
		if i > 0 {
			body = append(body, ',')
		}
		body = event.AppendJSON(body)
		after = event.Seq
	}
	if len(events) > 0 {
		a.Feed.MarkSeen(after)
	}
	return fmt.Appendf(body, `],"next":%d}`, after), nil
}

// checkCursor refuses a cursor that this database has not reached, such as a cursor from another database. The shop
// would otherwise get no events until the feed had grown past its cursor.
func (a *API) checkCursor(c *call, after int64) error {
	var reached bool
	err := a.query(c, func(ctx context.Context) (err error) {
		reached, err = a.Feed.HasReached(ctx, after)
		return err
	})
	if err != nil {
		return err
	}
	a.Reporter.Cursor(c.store, after, reached, time.Now())
	if !reached {
		return &problem{
			Status: http.StatusConflict, Field: "after",
			Detail: "after is a seq that this database has not reached: it is from another one, or this one has gone back",
		}
	}
	return nil
}

func number(query url.Values, name string, usual, least, most int64) (int64, error) {
	if query.Get(name) == "" {
		return usual, nil
	}
	n, err := strconv.ParseInt(query.Get(name), 10, 64)
	if err != nil || n < least || n > most || len(query[name]) > 1 {
		return 0, badField(name, fmt.Sprintf("must be one whole number from %d to %d", least, most))
	}
	return n, nil
}

// await returns the events after a seq. If there are none, it waits for some, for at most wait. While it waits, it
// holds neither a Postgres connection nor an active slot.
func (a *API) await(c *call, after int64, limit int, wait time.Duration) (events []feed.Event, err error) {
	timeUp := time.After(wait)
	waiting := false
	for {
		next := a.Feed.NextEvent()
		err = a.query(c, func(ctx context.Context) (err error) {
			events, err = a.Feed.Events(ctx, c.store, after, limit)
			return err
		})
		if err != nil || len(events) > 0 || wait == 0 {
			return events, err
		}
		if !waiting {
			if !a.waiters.TryAcquire(1) {
				return nil, tooMany("long polls", maxWaiters)
			}
			defer a.waiters.Release(1)
			waiting = true
			_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(wait + 30*time.Second))
		}
		if !a.sleep(c, next, timeUp) {
			return nil, nil
		}
		// A reload may have withdrawn the token meanwhile.
		if err := a.authorise(c); err != nil {
			return nil, err
		}
	}
}

// sleep releases the request's active slot, and waits. It returns true, with a slot held again, once there may be a new
// event. It returns false if the time is up, the API is closing or the request has ended.
func (a *API) sleep(c *call, next <-chan struct{}, timeUp <-chan time.Time) bool {
	a.rest(c)
	for {
		select {
		case <-next:
			c.active = a.active.Acquire(c.r.Context(), 1) == nil
			return c.active
		case <-time.After(idle.After / 2):
			a.Pacer.Busy() // an idle replica would not notice events that other replicas commit
			continue
		case <-timeUp:
		case <-a.closing:
		case <-c.r.Context().Done():
		}
		return false
	}
}
