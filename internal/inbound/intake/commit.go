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

// CommitAsDistinct is Commit for a payment that conflicts with a stored payment, but that an operator has found to be a
// separate transaction.
func CommitAsDistinct(recorder *record.Recorder, d store.Delivery) record.Result {
	return recorder.Accept(decode(d))
}

func decode(d store.Delivery) record.Arrival {
	return record.Arrival{Delivery: d, Event: payload.Decode(d.Kind, d.WebhookID, d.Body)}
}
