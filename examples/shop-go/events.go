package main

import (
	"encoding/json"
	"io"
	"log"
	"net/http"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

// handleEvent answers 2xx only once all is done. After any error, the receiver sends the event again.
func (s *server) handleEvent(w http.ResponseWriter, r *http.Request) error {
	body, err := io.ReadAll(r.Body)
	if err != nil || s.webhook.Verify(body, r.Header) != nil {
		return refusal{http.StatusUnauthorized, "bad signature"}
	}
	var event orders.Event
	if err := json.Unmarshal(body, &event); err != nil {
		return err
	}

	ctx := r.Context()
	var decision orders.Decision
	err = pgx.BeginFunc(ctx, s.db, func(tx pgx.Tx) (err error) {
		decision, err = orders.Apply(ctx, tx, s.shop, event)
		return err
	})
	if err != nil {
		return err
	}
	// After the commit, so that the shop keeps to its decline even if the answer is lost.
	if decision.Action == orders.Decline {
		if err := s.receiver.decline(ctx, event.Seq, decision.Reason); err != nil {
			return err
		}
	}
	log.Printf("event %d, order %q: %s", event.Seq, event.Data.OrderID, decision.Action)
	w.WriteHeader(http.StatusNoContent)
	return nil
}
