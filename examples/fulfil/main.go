// Command fulfil shows how a shop marks its orders paid, exactly once.
//
//	DATABASE_URL=postgres://… go run ./examples/fulfil
//
// It may be killed at any point, and any number may run at once.
package main

import (
	"context"
	_ "embed"
	"errors"
	"log"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
)

// A notification is only a hint. It is not sent while we are disconnected, and
// does not come through PgBouncer in transaction mode, so poll as well.
const pollInterval = 2 * time.Second

//go:embed schema.sql
var schema string

func main() {
	for {
		log.Println("will reconnect:", follow(context.Background()))
		time.Sleep(pollInterval)
	}
}

func follow(ctx context.Context) error {
	conn, err := pgx.Connect(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	// Listen before the first look, so that no payment falls between the two.
	if _, err := conn.Exec(ctx, schema+`LISTEN allscale_payments`); err != nil {
		return err
	}
	for {
		err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return fulfilNext(ctx, tx) })
		if errors.Is(err, pgx.ErrNoRows) {
			wait, cancel := context.WithTimeout(ctx, pollInterval)
			_, _ = conn.WaitForNotification(wait) // a broken connection shows in the next query
			cancel()
		} else if err != nil {
			return err
		}
	}
}

// fulfilNext deals with one payment. The order and the cursor change in one
// transaction, so a crash can neither skip a payment nor apply it twice.
func fulfilNext(ctx context.Context, tx pgx.Tx) error {
	var seq int64
	if err := tx.QueryRow(ctx, `SELECT last_seq FROM payment_cursor FOR UPDATE`).Scan(&seq); err != nil {
		return err
	}

	// Find the order by intent, since order_id is not unique. Compare in SQL,
	// where amounts are exact, and in the unit that the order was priced in.
	var orderID, problem *string
	err := tx.QueryRow(ctx, `
		SELECT p.seq, o.id, CASE
			WHEN o.id IS NULL THEN 'no such order'
			WHEN allscale.is_test_chain(p.chain_id) THEN 'test coins'
			WHEN o.paid_by_seq IS NOT NULL THEN 'already paid'
			WHEN (p.amount_cents, p.currency) = (o.amount_cents, o.currency) THEN NULL
			WHEN (p.amount_coins, p.coin_symbol) = (o.amount_coins, o.coin_symbol) THEN NULL
			ELSE 'wrong amount' END
		FROM allscale.payments p LEFT JOIN orders o USING (store, checkout_intent_id)
		WHERE p.seq > $1 ORDER BY p.seq LIMIT 1`, seq).Scan(&seq, &orderID, &problem)
	if err != nil {
		return err
	}

	if problem == nil {
		log.Printf("payment %d pays order %q", seq, *orderID)
		_, err = tx.Exec(ctx, `UPDATE orders SET paid_by_seq = $1 WHERE id = $2`, seq, orderID)
	} else {
		log.Printf("payment %d needs a look: %s", seq, *problem)
		_, err = tx.Exec(ctx, `INSERT INTO unmatched_payments VALUES ($1, $2)`, seq, problem)
	}
	if err != nil {
		return err
	}
	_, err = tx.Exec(ctx, `UPDATE payment_cursor SET last_seq = $1`, seq)
	return err
}
