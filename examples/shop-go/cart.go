package main

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

// buy makes an order, and sends the customer to pay. The same form sent again finds the same order.
func (s *server) buy(w http.ResponseWriter, r *http.Request) error {
	bags, err := bagsOf(r)
	if err != nil {
		return err
	}
	formKey := r.FormValue("form_key")
	if formKey == "" || len(formKey) > 100 {
		return refusal{http.StatusBadRequest, "form_key must have 1 to 100 characters"}
	}
	var id string
	err = s.db.QueryRow(r.Context(), `
		INSERT INTO shop.orders (form_key, bags) VALUES ($1, $2)
		ON CONFLICT (form_key) DO UPDATE SET form_key = excluded.form_key -- so that the id is returned
		RETURNING id`, formKey, bags).Scan(&id)
	if err != nil {
		return err
	}
	// The customer may have gone back to the form, and changed it.
	if err := s.setBags(r.Context(), id, bags); err != nil {
		return err
	}
	return s.sendToCheckout(w, r, id)
}

func (s *server) changeCart(w http.ResponseWriter, r *http.Request) error {
	bags, err := bagsOf(r)
	if err != nil {
		return err
	}
	if err := s.setBags(r.Context(), r.PathValue("id"), bags); err != nil {
		return err
	}
	return backToOrder(w, r)
}

// setBags clears the price last asked, if the cart changes. Its old checkout can still be paid, and is then declined.
func (s *server) setBags(ctx context.Context, id string, bags int) error {
	changed, err := s.db.Exec(ctx, `
		UPDATE shop.orders SET bags = $2, asked = CASE WHEN bags = $2 THEN asked END
		WHERE id = $1 AND is_open`, id, bags)
	if err == nil && changed.RowsAffected() == 0 {
		return orders.ErrClosed
	}
	return err
}

// cancel never cancels a paid order.
func (s *server) cancel(w http.ResponseWriter, r *http.Request) error {
	cancelled, err := s.db.Exec(r.Context(), `UPDATE shop.orders SET cancelled = true WHERE id = $1 AND paid_by IS NULL`, r.PathValue("id"))
	if err != nil {
		return err
	}
	if cancelled.RowsAffected() == 0 {
		return orders.ErrClosed
	}
	return backToOrder(w, r)
}

// payByCard stands for any other way to pay. It takes no money, so only a test shop has it.
func (s *server) payByCard(w http.ResponseWriter, r *http.Request) error {
	err := pgx.BeginFunc(r.Context(), s.db, func(tx pgx.Tx) error {
		return orders.MarkPaid(r.Context(), tx, r.PathValue("id"), "card")
	})
	if err != nil {
		return err
	}
	return backToOrder(w, r)
}

func bagsOf(r *http.Request) (int, error) {
	bags, err := strconv.Atoi(r.FormValue("bags"))
	if err != nil || bags < 1 || bags > 100 {
		return 0, refusal{http.StatusBadRequest, "bags must be from 1 to 100"}
	}
	return bags, nil
}

func backToOrder(w http.ResponseWriter, r *http.Request) error {
	http.Redirect(w, r, "/orders/"+url.PathEscape(r.PathValue("id")), http.StatusSeeOther)
	return nil
}
