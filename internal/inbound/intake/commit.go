package intake

import (
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/record"
)

// Commit decodes deliveries and records them, in order. The rescue drain and
// the quarantine's retry join the path here.
func Commit(recorder *record.Recorder, deliveries ...store.Delivery) []record.Result {
	arrivals := make([]record.Arrival, len(deliveries))
	for i, d := range deliveries {
		arrivals[i] = decode(d)
	}
	return recorder.Record(arrivals...)
}

// CommitAsDistinct is Commit for a payment that an operator has found to be a
// transaction of its own under a reused webhook id. It is stored without that
// id; every other rule against doubling still applies.
func CommitAsDistinct(recorder *record.Recorder, d store.Delivery) record.Result {
	arrival := decode(d)
	if p := arrival.Event.Payment; p != nil {
		p.WebhookID = ""
		p.Warnings = append(p.Warnings, "webhook_id belongs to another payment; an operator accepted this one without it")
	}
	return recorder.Record(arrival)[0]
}

func decode(d store.Delivery) record.Arrival {
	return record.Arrival{Delivery: d, Event: payload.Decode(d.Kind, d.WebhookID, d.Body)}
}
