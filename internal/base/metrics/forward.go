package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Forwarding is the instruments that have a series for each destination.
type Forwarding struct {
	attempts                   *prometheus.CounterVec
	backlog, parked, oldestAge *prometheus.GaugeVec
}

// Announce starts a destination's series at 0.
func (f Forwarding) Announce(destination string) {
	f.attempts.WithLabelValues(destination, "delivered")
	f.attempts.WithLabelValues(destination, "failed")
	f.Set(destination, 0, 0, 0)
}

// Count counts one request to a destination, as delivered or failed.
func (f Forwarding) Count(destination string, delivered bool) {
	result := "failed"
	if delivered {
		result = "delivered"
	}
	f.attempts.WithLabelValues(destination, result).Inc()
}

// Set updates the gauges of a destination's undelivered events: those not yet tried, those parked, and the oldest's
// age.
func (f Forwarding) Set(destination string, backlog, parked int64, oldestAge time.Duration) {
	f.backlog.WithLabelValues(destination).Set(float64(backlog))
	f.parked.WithLabelValues(destination).Set(float64(parked))
	f.oldestAge.WithLabelValues(destination).Set(oldestAge.Seconds())
}

// Forget drops the gauges of a destination that was removed, so that its alerts end.
func (f Forwarding) Forget(destination string) {
	for _, gauge := range []*prometheus.GaugeVec{f.backlog, f.parked, f.oldestAge} {
		gauge.DeleteLabelValues(destination)
	}
}
