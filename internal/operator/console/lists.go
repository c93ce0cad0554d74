package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const (
	pageSize     = 50
	downloadRows = 1000
)

// browser reads one page of a list, for the screen or for a download. Pages follow a key rather than an offset, so a
// late page is as quick to read as the first.
type browser[T any] func(ctx context.Context, q query, limit int) (backoffice.Findings[T], error)

// query is the filter and the page position that a list's URL asks for.
type query struct {
	backoffice.Filter
	text      string
	dismissed bool
	all       bool // list the closed cases too
	before    backoffice.Position
}

func readQuery(r *http.Request) (q query, err error) {
	q.Store = parameter(r, "store")
	q.Coin = parameter(r, "coin")
	q.text = parameter(r, "q")
	q.dismissed = r.URL.Query().Has("dismissed")
	q.all = r.URL.Query().Has("all")
	date := func(name string, into *time.Time) (err error) {
		if text := parameter(r, name); text != "" {
			*into, err = when.Parse(text, time.Now())
		}
		return err
	}
	var kindErr error
	q.Kind, kindErr = casework.ParseKind(parameter(r, "kind"))
	q.Status, err = payload.ParseStatus(parameter(r, "status"))
	err = cmp.Or(err, date("since", &q.Since), date("until", &q.Until),
		q.Match.UnmarshalText([]byte(parameter(r, "match"))), kindErr)
	if err != nil {
		return q, badRequest{err}
	}
	q.before, err = readPosition(parameter(r, "before"), slices.Contains(checkoutsPaths, strings.TrimSuffix(strings.TrimSuffix(r.URL.Path, "/"), ".csv")))
	return q, err
}

func readPosition(text string, ofIntent bool) (at backoffice.Position, err error) {
	switch key, _ := url.ParseQuery(text); {
	case text == "":
		return backoffice.End, nil
	case ofIntent:
		at.Intent.CheckoutIntentID = payload.Storable(key.Get("id"))
		at.Intent.Store = payload.Storable(key.Get("store"))
		at.Intent.WatchedAt, err = time.Parse(time.RFC3339Nano, key.Get("at"))
	default:
		at.Seq, err = strconv.ParseInt(text, 10, 64)
	}
	if err != nil {
		return at, errBadCursor
	}
	return at, nil
}

func writePosition(at backoffice.Position) string {
	if i := at.Intent; i.Store != "" {
		return url.Values{"at": {i.WatchedAt.Format(time.RFC3339Nano)}, "id": {i.CheckoutIntentID}, "store": {i.Store}}.Encode()
	}
	return strconv.FormatInt(at.Seq, 10)
}

// common returns the filters that the lists share, without those that apply to only one list.
func (q query) common() backoffice.Filter {
	return backoffice.Filter{Store: q.Store, Coin: q.Coin, Since: q.Since, Until: q.Until}
}

func whole[T any](page backoffice.Page[T], err error) (backoffice.Findings[T], error) {
	return backoffice.Findings[T]{Page: page}, err
}

func (c *Console) browsePayments(ctx context.Context, q query, limit int) (backoffice.Findings[backoffice.Payment], error) {
	filter := q.common()
	filter.Match = q.Match
	if q.text == "" {
		return whole(c.Queries.BrowsePayments(ctx, filter, q.before, limit))
	}
	terms, err := c.terms(ctx, q.text)
	if err != nil {
		return backoffice.Findings[backoffice.Payment]{}, err
	}
	return c.Queries.SearchPayments(ctx, terms, filter, q.before, limit)
}

func (c *Console) browseIntents(ctx context.Context, q query, limit int) (backoffice.Findings[backoffice.Intent], error) {
	filter := q.common()
	filter.Status = q.Status
	return whole(backoffice.IntentList.Browse(ctx, c.Queries, filter, q.before, limit))
}

func (c *Console) browsePayouts(ctx context.Context, q query, limit int) (backoffice.Findings[backoffice.ClaimLinkEvent], error) {
	return whole(backoffice.PayoutList.Browse(ctx, c.Queries, q.common(), q.before, limit))
}

func (c *Console) browseQuarantine(ctx context.Context, q query, limit int) (backoffice.Findings[backoffice.Kept], error) {
	filter := q.common()
	filter.Coin = ""
	filter.Outcome = store.Quarantined
	if q.dismissed {
		filter.Outcome = store.Dismissed
	}
	return whole(backoffice.DeliveryList.Browse(ctx, c.Queries, filter, q.before, limit))
}

// list is one page of rows, with what the filter form and the paging links need.
type list[T any] struct {
	Rows []T
	listFrame
}

type listFrame struct {
	Path             string
	Query            url.Values
	Filter           backoffice.Filter
	Filtered         bool
	Stores           []string
	Bounded, Partial bool
	// Older, Newest and Download are links. Older and Newest are empty where there is no such page.
	Older, Newest, Download string
}

func listed[T any](c *Console, browse browser[T]) func(*http.Request) (list[T], error) {
	return func(r *http.Request) (list[T], error) {
		q, err := readQuery(r)
		if err != nil {
			return list[T]{}, err
		}
		found, err := browse(r.Context(), q, pageSize)
		path := strings.TrimRight(r.URL.Path, "/")
		values := r.URL.Query()
		f := listFrame{
			Path: path, Query: r.URL.Query(), Filter: q.Filter, Filtered: q.Filter != backoffice.Filter{}, Bounded: found.Bounded, Partial: found.Partial,
		}
		for _, known := range c.Ring.Keys().Stores {
			f.Stores = append(f.Stores, known.Name)
		}
		values.Del("before")
		if q.before != backoffice.End {
			f.Newest = "?" + values.Encode()
		}
		f.Download = path + ".csv?" + values.Encode()
		if found.Older != nil {
			values.Set("before", writePosition(*found.Older))
			f.Older = "?" + values.Encode()
		}
		return list[T]{found.Rows, f}, err
	}
}

func (c *Console) payments(r *http.Request) (page list[backoffice.PaymentWithMatch], err error) {
	payments, err := listed(c, c.browsePayments)(r)
	page.listFrame = payments.listFrame
	if err == nil {
		page.Rows, err = c.Queries.WithMatches(r.Context(), payments.Rows...)
	}
	return page, err
}

// download writes every page of a list as CSV, in constant memory.
func download[T any](c *Console, shape export.Shape[T], browse browser[T]) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		q, err := readQuery(r)
		file := shape.Writer("csv", w)
		started := false
		next := &q.before
		for err == nil && next != nil {
			q.before = *next
			ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
			var found backoffice.Findings[T]
			found, err = browse(ctx, q, downloadRows)
			cancel()
			if err == nil && found.Partial {
				err = errors.New("the search index is still being built, so the file would be incomplete")
			} else if err == nil {
				w.Header().Set("Content-Type", "text/csv; charset=utf-8")
				w.Header().Set("Content-Disposition", "attachment")
				// If the deadline cannot be extended, the server's write time-out applies.
				_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute))
				next = found.Older
				started = true
				err = file.Write(found.Rows)
			}
		}
		if status, problem := explain(err); err != nil && !started {
			http.Error(w, problem, status)
		} else if err != nil {
			c.Log.Warn("a download was cut short", "path", r.URL.Path, "error", err)
			panic(http.ErrAbortHandler) // breaks the connection, so that a partial file cannot look complete
		}
	}
}
