package main

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"html/template"
	"log"
	"net/http"
	"slices"

	"github.com/jackc/pgx/v5"
)

//go:embed pages.html
var pagesSource string

var pages = template.Must(template.New("").Parse(pagesSource))

// shownOrder is an order as the pages show it.
type shownOrder struct {
	ID, Total, Currency string
	Bags                int
	Paid, Cancelled     bool
}

const selectOrders = `SELECT id, total::text, currency, bags, paid_by IS NOT NULL, cancelled FROM shop.orders `

func (s *server) showFront(w http.ResponseWriter, r *http.Request) error {
	rows, _ := s.db.Query(r.Context(), selectOrders+`ORDER BY created_at DESC LIMIT 20`)
	latest, err := pgx.CollectRows(rows, pgx.RowToStructByPos[shownOrder])
	if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store")
	return pages.ExecuteTemplate(w, "front", struct {
		FormKey string
		Orders  []shownOrder
	}{rand.Text(), latest})
}

// showOrder is also the thank-you page. Coming here proves nothing, since a payer who gives up is sent here too.
func (s *server) showOrder(w http.ResponseWriter, r *http.Request) error {
	rows, _ := s.db.Query(r.Context(), selectOrders+`WHERE id = $1`, r.PathValue("id"))
	order, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[shownOrder])
	if errors.Is(err, pgx.ErrNoRows) {
		return refusal{http.StatusNotFound, "there is no such order"}
	} else if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store")
	return pages.ExecuteTemplate(w, "order", struct {
		shownOrder
		Status   string
		TestShop bool
	}{order, s.statusOf(r.Context(), order), s.shop.Test})
}

// statusOf only tells the customer. It never fulfils: that is for the rule.
func (s *server) statusOf(ctx context.Context, order shownOrder) string {
	if order.Paid {
		return "Paid. Thank you!"
	}
	// The payer is often back before the event has come. Asking also has the receiver check with AllScale sooner.
	known, err := s.receiver.payments(ctx, order.ID)
	switch {
	case err != nil:
		log.Print(err)
		return "We cannot check for your payment just now."
	case known.Paid:
		return "Your payment has arrived, and we are confirming it."
	case slices.ContainsFunc(known.Payments, func(p payment) bool { return p.Standing != "refunded" }):
		return "Your payment does not fit this order. A person will look at it."
	case order.Cancelled:
		return "Cancelled."
	}
	return "No payment has arrived yet."
}
