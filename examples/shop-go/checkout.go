package main

import (
	"context"
	"errors"
	"net/http"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

func (s *server) pay(w http.ResponseWriter, r *http.Request) error {
	return s.sendToCheckout(w, r, r.PathValue("id"))
}

func (s *server) sendToCheckout(w http.ResponseWriter, r *http.Request, id string) error {
	// Finish even if the customer leaves, so that every checkout is noted.
	checkoutURL, err := s.checkOut(context.WithoutCancel(r.Context()), id)
	if err != nil {
		return err
	}
	http.Redirect(w, r, checkoutURL, http.StatusSeeOther) //nolint:gosec // The URL is AllScale's, and not the customer's.
	return nil
}

// checkOut returns the URL of a checkout for the cart as it is now. It holds no lock while it waits for AllScale.
func (s *server) checkOut(ctx context.Context, id string) (string, error) {
	// Note the price before the call. To note it afterwards would undo a change to the cart that came in between.
	var asked price
	err := s.db.QueryRow(ctx, `
		UPDATE shop.orders SET asked = total WHERE id = $1 AND is_open
		RETURNING asked::text, currency`, id).Scan(&asked.Amount, &asked.Currency)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", orders.ErrClosed
	} else if err != nil {
		return "", err
	}

	created, err := s.receiver.createCheckout(ctx, id, asked, s.url+"/orders/"+id)
	if err != nil {
		return "", err
	}
	_, err = s.db.Exec(ctx, `
		INSERT INTO shop.checkouts (id, order_id, amount, currency) VALUES ($1, $2, $3, $4)
		ON CONFLICT DO NOTHING`, created.ID, id, asked.Amount, asked.Currency)
	if err != nil {
		return "", err
	}

	var stillAsked bool
	err = s.db.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM shop.orders WHERE id = $1 AND is_open AND asked = $2)`, id, asked.Amount).Scan(&stillAsked)
	if err != nil {
		return "", err
	}
	if !stillAsked {
		// The order changed meanwhile. Starting again also makes its new price the newest that the receiver has.
		return s.checkOut(ctx, id)
	}
	return created.URL, nil
}
