package main

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
)

func (s *shop) handleEvent(w http.ResponseWriter, r *http.Request) {
	var event struct {
		ID, Type string
		Data     struct {
			OrderID string `json:"order_id"`
			Match   string
		}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 8<<20))
	if err != nil || s.webhook.Verify(body, r.Header) != nil || json.Unmarshal(body, &event) != nil {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}

	s.mu.Lock() // In a real shop: one transaction, with a unique key on the id.
	defer s.mu.Unlock()
	if !s.handled[event.ID] {
		if event.Type == "payment.received" && event.Data.Match == "matched" {
			s.note(event.Data.OrderID, "fulfil")
		} else {
			s.note(event.Data.OrderID, "look at "+cmp.Or(event.Data.Match, event.Type))
		}
		s.handled[event.ID] = true
	}
	w.WriteHeader(http.StatusNoContent)
}
