package main

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
)

func (s *shop) handleEvent(w http.ResponseWriter, r *http.Request) {
	var event struct {
		Type string
		Data struct {
			OrderID string `json:"order_id"`
			Match   string
		}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 8<<20))
	if err != nil || s.webhook.Verify(body, r.Header) != nil || json.Unmarshal(body, &event) != nil {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}

	s.mu.Lock() // In a real shop: UPDATE orders SET paid = true WHERE id = … AND NOT paid.
	defer s.mu.Unlock()
	order := event.Data.OrderID
	if event.Data.Match != "matched" {
		s.note(order, "look at "+cmp.Or(event.Data.Match, event.Type))
	} else if !s.paid[order] {
		s.note(order, "fulfil")
		s.paid[order] = true
	}
	w.WriteHeader(http.StatusNoContent)
}
