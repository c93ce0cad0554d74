// Command fulfil applies the shop's rule to allscale.events, for a shop whose orders are in the receiver's database.
// It needs no HTTP, may be killed at any point, and any number may run at once.
//
//	env $(cat .receiver/shop.env) go run ./examples/fulfil -test
//
// In production its role needs examples/reader-role.sql, and GRANT EXECUTE ON FUNCTION allscale.decline_event.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"log"
	"os"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

// A notification is only a hint. It is not sent while we are disconnected, and
// does not come through PgBouncer in transaction mode, so poll as well.
const pollInterval = 2 * time.Second

// The cursor is the seq of the last event that was handled. Setting it back does no harm, since the rule knows a repeat.
const cursorSchema = `
	CREATE TABLE IF NOT EXISTS shop.cursor (only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row), seq bigint NOT NULL);
	INSERT INTO shop.cursor (seq) VALUES (0) ON CONFLICT DO NOTHING;`

func main() {
	shop := orders.Shop{Store: cmp.Or(os.Getenv("STORE"), "default")}
	flag.BoolVar(&shop.Test, "test", false, "accept test coins")
	flag.Parse()
	databaseURL := cmp.Or(os.Getenv("SHOP_DATABASE_URL"), os.Getenv("DATABASE_URL"))
	if databaseURL == "" {
		log.Fatal("set SHOP_DATABASE_URL to the receiver's database")
	}
	for {
		log.Println("will reconnect:", follow(context.Background(), databaseURL, shop))
		time.Sleep(pollInterval)
	}
}

func follow(ctx context.Context, databaseURL string, shop orders.Shop) error {
	conn, err := pgx.Connect(ctx, databaseURL)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	// Listen before the first look, so that no event falls between the two.
	if _, err := conn.Exec(ctx, orders.Schema+cursorSchema+`LISTEN allscale_events`); err != nil {
		return err
	}
	log.Println("listening for events")
	for {
		err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return handleNext(ctx, tx, shop) })
		if errors.Is(err, pgx.ErrNoRows) {
			wait, cancel := context.WithTimeout(ctx, pollInterval)
			_, _ = conn.WaitForNotification(wait) // a broken connection shows in the next query
			cancel()
		} else if err != nil {
			return err
		}
	}
}

// handleNext deals with one event. The order, the decline and the cursor commit together, so a crash skips nothing.
func handleNext(ctx context.Context, tx pgx.Tx, shop orders.Shop) error {
	var cursor int64
	if err := tx.QueryRow(ctx, `SELECT seq FROM shop.cursor FOR UPDATE`).Scan(&cursor); err != nil {
		return err
	}
	var event orders.Event
	err := tx.QueryRow(ctx, `SELECT to_json(e) FROM allscale.events e WHERE seq > $1 ORDER BY seq LIMIT 1`, cursor).Scan(&event)
	if err != nil {
		return err
	}
	decision, err := orders.Apply(ctx, tx, shop, event)
	if err != nil {
		return err
	}
	if decision.Action == orders.Decline {
		if _, err := tx.Exec(ctx, `SELECT allscale.decline_event($1, $2)`, event.Seq, decision.Reason); err != nil {
			return err
		}
	}
	log.Printf("event %d, order %q: %s", event.Seq, event.Data.OrderID, decision.Action)
	_, err = tx.Exec(ctx, `UPDATE shop.cursor SET seq = $1`, event.Seq)
	return err
}
