package shopapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

// showOrder says how an order stands, and brings the checks of its unpaid checkouts forward.
func (a *API) showOrder(c *call) ([]byte, error) {
	named, err := a.store(c)
	if err != nil {
		return nil, err
	}
	orderID, test, err := readOrderQuery(c.r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	var order checkouts.Order
	err = a.query(c, func(ctx context.Context) (err error) {
		order, err = a.Checkouts.Order(ctx, named.Name, orderID, test)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil, &problem{Status: http.StatusNotFound, Field: "order_id", Detail: "no checkout or payment is known for this order"}
	} else if err != nil {
		return nil, err
	}
	for _, intentID := range order.Unpaid {
		a.CheckSoon(named.Name, intentID)
	}
	return json.Marshal(order)
}

// readOrderQuery returns a nil test if the query leaves it out.
func readOrderQuery(raw string) (orderID string, test *bool, err error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return "", nil, badField("query", "cannot be read: percent-encode the order's id")
	}
	// An id that was not encoded may have lost its end to another parameter, and would then name another order.
	for name, values := range query {
		if name != "order_id" && name != "test" || len(values) > 1 {
			return "", nil, badField("query", "takes one order_id, percent-encoded, and at most one test")
		}
	}
	orderID = query.Get("order_id")
	if orderID == "" || len(orderID) > maxOrderIDBytes || payload.Storable(orderID) != orderID {
		return "", nil, badField("order_id", fmt.Sprintf("must be 1 to %d bytes of text", maxOrderIDBytes))
	}
	if !query.Has("test") {
		return orderID, nil, nil
	}
	isTest, err := strconv.ParseBool(query.Get("test"))
	if err != nil {
		return "", nil, badField("test", "must be true or false")
	}
	return orderID, &isTest, nil
}
