package orders

import (
	"context"
	_ "embed"
	"errors"

	"github.com/jackc/pgx/v5"
)

// Schema creates the shop's tables, unless they exist.
//
//go:embed schema.sql
var Schema string

// Apply runs the rule with the order's row locked, so that nothing changes the order in between, and saves the
// decision in tx. If that is Decline, the caller must tell the receiver.
func Apply(ctx context.Context, tx pgx.Tx, shop Shop, event Event) (Decision, error) {
	id := event.Data.OrderID
	order, err := lock(ctx, tx, id)
	if err != nil {
		return Decision{}, err
	}
	decision := Decide(shop, event, order)
	switch decision.Action {
	case Fulfil:
		err = MarkPaid(ctx, tx, id, event.Data.CheckoutID)
	case Decline:
		_, err = tx.Exec(ctx, `
			UPDATE shop.orders SET declined_events = array_append(declined_events, $2)
			WHERE id = $1 AND $2 <> ALL (declined_events)`, id, event.ID)
	}
	return decision, err
}

// lock gives nil if there is no such order.
func lock(ctx context.Context, tx pgx.Tx, id string) (order *Order, err error) {
	rows, _ := tx.Query(ctx, `
		SELECT total::text, currency, cancelled, asked, coalesce(paid_by, ''), declined_events
		FROM shop.orders WHERE id = $1 FOR UPDATE`, id)
	order, err = pgx.CollectOneRow(rows, pgx.RowToAddrOfStructByPos[Order])
	if errors.Is(err, pgx.ErrNoRows) {
		err = nil
	}
	return order, err
}

// ErrClosed means that an order can no longer be changed or paid.
var ErrClosed = errors.New("this order is paid or cancelled, or does not exist")

// MarkPaid sets paid_by, and fulfils the order. Every way to pay calls it.
func MarkPaid(ctx context.Context, tx pgx.Tx, id, paidBy string) error {
	paid, err := tx.Exec(ctx, `UPDATE shop.orders SET paid_by = $2 WHERE id = $1 AND is_open`, id, paidBy)
	if err != nil {
		return err
	}
	if paid.RowsAffected() == 0 {
		return ErrClosed
	}
	// Your own work goes here, in tx. Leave what cannot be rolled back, such as an email, to whoever reads this row.
	_, err = tx.Exec(ctx, `INSERT INTO shop.shipments (order_id, bags) SELECT id, bags FROM shop.orders WHERE id = $1`, id)
	return err
}
