package store

import (
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Outcome is what became of a delivery.
type Outcome string

// The values of deliveries.outcome.
const (
	Stored      Outcome = "stored"
	Duplicate   Outcome = "duplicate"
	Ignored     Outcome = "ignored"
	Quarantined Outcome = "quarantined"
	Dismissed   Outcome = "dismissed"
)

// Reasons for quarantine. ReasonInvalid is followed by a colon and what is wrong with the body.
const (
	ReasonConflict = "payment_conflict"
	ReasonInvalid  = "invalid_payload"
)

// Delivery is an authentic request, reduced to what is worth keeping.
type Delivery struct {
	Store      string
	Kind       payload.Kind
	WebhookID  string
	Body       []byte
	ReceivedAt time.Time
	// Hold, if set, is a reason to quarantine an event that would otherwise be stored.
	Hold string
}
