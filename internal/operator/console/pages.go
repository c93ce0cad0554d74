package console

import (
	"net/http"
	"strconv"

	"github.com/go-chi/chi/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/forwarding"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// pathID returns the id in the request's path. If that is not a number it returns 0, which no row has.
func pathID(r *http.Request) int64 {
	id, _ := strconv.ParseInt(chi.URLParam(r, "id"), 10, 64)
	return id
}

func (c *Console) checkout(r *http.Request) (casework.Checkout, error) {
	return c.Stories.OfCheckout(r.Context(), parameter(r, "store"), payload.Storable(r.URL.Query().Get("id")))
}

type deliveryPage struct {
	backoffice.Kept
	Conflict casework.Comparison
}

func (c *Console) delivery(r *http.Request) (page deliveryPage, err error) {
	page.Kept, err = c.Queries.Kept(r.Context(), pathID(r))
	if err != nil {
		return page, err
	}
	page.Conflict, err = casework.Compare(r.Context(), c.Queries, page.Kept)
	return page, err
}

const maxUndelivered = 20

type destinationView struct {
	feed.Destination
	Summary     string
	Undelivered []feed.Undelivered
}

func (c *Console) forwarding(r *http.Request) ([]destinationView, error) {
	destinations, err := c.Destinations.AllQuickly(r.Context())
	views := make([]destinationView, len(destinations))
	for i := 0; err == nil && i < len(views); i++ {
		d := destinations[i]
		views[i] = destinationView{Destination: d, Summary: forwarding.Summary(d)}
		// Ask for no more events than were counted. Otherwise the query could read through the rest of a long backlog,
		// and find nothing that this destination wants.
		if limit := min(d.Backlog+d.Parked, maxUndelivered); limit > 0 {
			views[i].Undelivered, err = c.Destinations.Undelivered(r.Context(), d.Name, false, int(limit))
		}
	}
	return views, err
}
