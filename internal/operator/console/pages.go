package console

import (
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/quarantine"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const (
	pageSize      = 50
	maxDeliveries = 20
)

// list is one page of rows. Pages follow a key rather than an offset, so that a
// deep one is as quick as the first and new rows do not shift it.
type list[T any] struct {
	Rows          []T
	Query         url.Values
	Older, Newest string // links, where there is such a page
}

// paged takes one row more than a page, which shows that there are older ones.
func paged[T any](r *http.Request, rows []T, key func(T) string) list[T] {
	l := list[T]{Rows: rows[:min(len(rows), pageSize)], Query: r.URL.Query()}
	query := r.URL.Query()
	if query.Has("before") {
		query.Del("before")
		l.Newest = "?" + query.Encode()
	}
	if len(rows) > pageSize {
		query.Set("before", key(rows[pageSize-1]))
		l.Older = "?" + query.Encode()
	}
	return l
}

// numbered pages through rows whose key is one number.
func numbered[T any](r *http.Request, key func(T) int64, load func(before int64, limit int) ([]T, error)) (list[T], error) {
	before := int64(math.MaxInt64)
	if text := r.URL.Query().Get("before"); text != "" {
		var err error
		if before, err = strconv.ParseInt(text, 10, 64); err != nil {
			return list[T]{}, errBadCursor
		}
	}
	rows, err := load(before, pageSize+1)
	return paged(r, rows, func(row T) string { return strconv.FormatInt(key(row), 10) }), err
}

func searchText(r *http.Request) string {
	return payload.Storable(strings.TrimSpace(r.URL.Query().Get("q")))
}

// pathID gives 0, which no row has, for anything but a number.
func pathID(r *http.Request) int64 {
	id, _ := strconv.ParseInt(chi.URLParam(r, "id"), 10, 64)
	return id
}

func (c *console) payments(r *http.Request) (list[store.Payment], error) {
	return numbered(r, func(p store.Payment) int64 { return p.Seq }, func(before int64, limit int) ([]store.Payment, error) {
		return c.db.Search(r.Context(), searchText(r), before, limit)
	})
}

type paymentPage struct {
	store.Payment
	Deliveries []store.Kept
	Truncated  bool
}

func (c *console) payment(r *http.Request) (page paymentPage, err error) {
	if page.Payment, err = c.db.Payment(r.Context(), pathID(r)); err != nil {
		return page, err
	}
	page.Deliveries, err = c.db.PaymentDeliveries(r.Context(), page.Seq, maxDeliveries+1)
	if page.Truncated = len(page.Deliveries) > maxDeliveries; page.Truncated {
		page.Deliveries = page.Deliveries[:maxDeliveries]
	}
	return page, err
}

func (c *console) quarantine(r *http.Request) (list[store.Kept], error) {
	outcome := store.Quarantined
	if r.URL.Query().Has("dismissed") {
		outcome = store.Dismissed
	}
	return numbered(r, func(k store.Kept) int64 { return k.ID }, func(before int64, limit int) ([]store.Kept, error) {
		return c.db.Quarantine(r.Context(), outcome, before, limit)
	})
}

type deliveryPage struct {
	store.Kept
	Conflict quarantine.Conflict
}

func (c *console) delivery(r *http.Request) (page deliveryPage, err error) {
	if page.Kept, err = c.db.Kept(r.Context(), pathID(r)); err != nil {
		return page, err
	}
	page.Conflict, err = quarantine.Compare(r.Context(), c.db, page.Kept)
	return page, err
}

func (c *console) payouts(r *http.Request) (list[store.ClaimLinkEvent], error) {
	return numbered(r, func(e store.ClaimLinkEvent) int64 { return e.Seq }, func(before int64, limit int) ([]store.ClaimLinkEvent, error) {
		return c.db.ClaimLinkEvents(r.Context(), before, limit)
	})
}

func (c *console) intents(r *http.Request) (list[store.Intent], error) {
	before := store.IntentKey{WatchedAt: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	if text := r.URL.Query().Get("before"); text != "" {
		key, _ := url.ParseQuery(text)
		at, err := time.Parse(time.RFC3339Nano, key.Get("at"))
		if err != nil {
			return list[store.Intent]{}, errBadCursor
		}
		before = store.IntentKey{WatchedAt: at, CheckoutIntentID: payload.Storable(key.Get("id")), Store: payload.Storable(key.Get("store"))}
	}
	rows, err := c.db.Intents(r.Context(), before, pageSize+1)
	return paged(r, rows, func(i store.Intent) string {
		return url.Values{"at": {i.WatchedAt.Format(time.RFC3339Nano)}, "id": {i.CheckoutIntentID}, "store": {i.Store}}.Encode()
	}), err
}
