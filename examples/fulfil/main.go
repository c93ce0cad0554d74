// Command fulfil follows allscale.events, and fulfils each order exactly once.
//
//	DATABASE_URL=postgres://… go run ./examples/fulfil
//
// It may be killed at any point, and any number may run at once.
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
)

// A notification is only a hint. It is not sent while we are disconnected, and
// does not come through PgBouncer in transaction mode, so poll as well.
const pollInterval = 2 * time.Second

// The shop's own tables. They share a database with the allscale schema.
const schema = `
	CREATE TABLE IF NOT EXISTS fulfilled_orders (store text, id text, PRIMARY KEY (store, id));
	CREATE TABLE IF NOT EXISTS handled_events (id text PRIMARY KEY, seq bigint NOT NULL UNIQUE, outcome text NOT NULL);`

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
	// Listen before the first look, so that no event falls between the two.
	if _, err := conn.Exec(ctx, schema+`LISTEN allscale_events`); err != nil {
		return err
	}
	for {
		err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return handleNext(ctx, tx) })
		if errors.Is(err, pgx.ErrNoRows) {
			wait, cancel := context.WithTimeout(ctx, pollInterval)
			_, _ = conn.WaitForNotification(wait) // a broken connection shows in the next query
			cancel()
		} else if err != nil {
			return err
		}
	}
}

// handleNext deals with one event. The shop's work and the note that it is done
// are one transaction, so a crash can neither skip an event nor apply it twice.
func handleNext(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, `LOCK handled_events IN EXCLUSIVE MODE`); err != nil {
		return err
	}
	var id, store, orderID, outcome string
	var seq int64
	err := tx.QueryRow(ctx, `
		SELECT id, seq, store, coalesce(data->>'order_id', data->>'checkout_intent_id', ''), coalesce(data->>'match', type)
		FROM allscale.events WHERE seq > (SELECT coalesce(max(seq), 0) FROM handled_events) ORDER BY seq LIMIT 1`,
	).Scan(&id, &seq, &store, &orderID, &outcome)
	if err != nil {
		return err
	}
	if outcome != "matched" {
		log.Printf("look at %s %q", outcome, orderID)
	} else if err := fulfilUnlessPaid(ctx, tx, store, orderID); err != nil {
		return err
	}
	// After a restore, an event may come again under a new seq.
	_, err = tx.Exec(ctx, `INSERT INTO handled_events VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET seq = $2`, id, seq, outcome)
	return err
}

func fulfilUnlessPaid(ctx context.Context, tx pgx.Tx, store, orderID string) error {
	added, err := tx.Exec(ctx, `INSERT INTO fulfilled_orders VALUES ($1, $2) ON CONFLICT DO NOTHING`, store, orderID)
	if added.RowsAffected() > 0 {
		log.Printf("fulfil %q", orderID) // the shop's work goes here, in tx
	}
	return err
}
