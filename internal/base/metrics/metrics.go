// Package metrics declares everything that the receiver exports. Every label
// takes its values from the settings or from a closed set, never from a request.
package metrics

import (
	"maps"
	"runtime"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Metrics is one registry and its instruments.
type Metrics struct {
	Registry *prometheus.Registry

	Requests        *prometheus.CounterVec
	RequestDuration prometheus.Histogram
	ClockDrift      prometheus.Gauge
	Unkept          prometheus.Counter

	PostgresUp         prometheus.Gauge
	CommitDuration     prometheus.Histogram
	CommitBatchSize    prometheus.Histogram
	PoolConnections    *prometheus.GaugeVec
	PoolMaxConnections *prometheus.GaugeVec
	LastPayment        prometheus.Gauge
	QuarantineOpen     prometheus.Gauge
	CasesOpen          *prometheus.GaugeVec
	Recovered          *StoredCounts
	// Corrections counts declines, refunds and voids.
	Corrections *StoredCounts
	WentBack    prometheus.Gauge

	RedisUp         prometheus.Gauge
	RedisErrors     *prometheus.CounterVec
	NoncesUnchecked prometheus.Counter
	RescueEntries   *prometheus.CounterVec
	RescueDepth     prometheus.Gauge
	RescueOldestAge prometheus.Gauge
	RescueSetAside  prometheus.Gauge
	RescueForeign   prometheus.Gauge

	Forward     Forwarding
	APIRequests *prometheus.CounterVec

	Erased            prometheus.Counter
	SparedUndelivered prometheus.Gauge
	SparedQuarantine  prometheus.Gauge

	IntentChecks *prometheus.CounterVec
	PollingLag   prometheus.Gauge
	Reloads      *prometheus.CounterVec
}

// New registers the instruments on a registry of their own.
func New(version string) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	own := prometheus.WrapRegistererWithPrefix("allscale_", registry)
	with := promauto.With(own)

	gauges := func(name, help string, labels ...string) *prometheus.GaugeVec {
		return with.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, labels)
	}
	gauge := func(name, help string) prometheus.Gauge { return gauges(name, help).WithLabelValues() }
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	counter := func(name, help string) prometheus.Counter { return counters(name, help).WithLabelValues() }
	// Every series starts at 0: increase() cannot see a counter's first step otherwise.
	tally := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vec := counters(name, help, label)
		for _, value := range values {
			vec.WithLabelValues(value)
		}
		return vec
	}
	histogram := func(name, help string, buckets []float64) prometheus.Histogram {
		return with.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
	}
	seconds := []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5}

	gauges("build_info", "Always 1.", "version", "go_version").WithLabelValues(version, runtime.Version()).Set(1)
	recovered := &StoredCounts{desc: prometheus.NewDesc("recovered_payments_total",
		"Payments recovered from the API because no webhook came. Read from Postgres, so the same on every replica.",
		[]string{"store"}, nil)}
	corrections := &StoredCounts{desc: prometheus.NewDesc("corrections_total",
		"Events that the shop has declined, and refunds that were recorded or voided. Read from Postgres, so the same on every replica.",
		[]string{"kind"}, nil)}
	own.MustRegister(recovered, corrections)

	spared := gauges("personal_data_spared", "Payments and deliveries that are past RETAIN_PERSONAL_DATA, and are still needed.", "reason")

	return &Metrics{
		Registry: registry,

		Requests:        counters("requests_total", "Webhook requests answered.", "store", "outcome"),
		RequestDuration: histogram("request_duration_seconds", "Time from a webhook's headers to its answer.", seconds),
		ClockDrift:      gauge("clock_drift_seconds", "This clock minus the timestamp of the last authentic webhook."),
		Unkept:          counter("unkept_requests_total", "Authentic requests that neither Postgres nor Redis could keep."),

		PostgresUp:         gauge("postgres_up", "1 while Postgres takes writes."),
		CommitDuration:     histogram("commit_duration_seconds", "Time of one shared commit.", seconds),
		CommitBatchSize:    histogram("commit_batch_size", "Deliveries in one shared commit.", prometheus.ExponentialBuckets(1, 2, 9)),
		PoolConnections:    gauges("postgres_pool_connections", "Open connections to Postgres.", "pool", "state"),
		PoolMaxConnections: gauges("postgres_pool_max_connections", "The most connections that a pool opens.", "pool"),
		LastPayment:        gauge("last_payment_timestamp_seconds", "When the newest payment in Postgres was received; 0 if there is none."),
		QuarantineOpen:     gauge("quarantine_open", "Quarantined deliveries that await an operator."),
		CasesOpen:          gauges("cases_open", "Cases that need a person.", "kind"),
		Recovered:          recovered,
		Corrections:        corrections,
		WentBack:           gauge("database_went_back_timestamp_seconds", "When Postgres was last found to have lost rows, as by a restore; 0 if never."),

		RedisUp:         gauge("redis_up", "1 while Redis takes writes."),
		RedisErrors:     tally("redis_errors_total", "Failed Redis operations.", "operation", "claim", "release", "rescue", "drain"),
		NoncesUnchecked: counter("nonces_unchecked_total", "Authentic requests whose nonce could not be claimed."),
		RescueEntries: tally("rescue_entries_total", "What this replica did with rescue entries.",
			"event", "kept", "refused", "drained", "set_aside"),
		RescueDepth:     gauge("rescue_depth", "Entries in the rescue stream."),
		RescueOldestAge: gauge("rescue_oldest_age_seconds", "Age of the oldest entry in the rescue stream; 0 if it is empty."),
		RescueSetAside:  gauge("rescue_set_aside", "Rescue entries that no configured secret authenticates."),
		RescueForeign:   gauge("rescue_foreign_depth", "Rescue entries in this Redis that are for other databases."),

		Forward: Forwarding{
			attempts:  counters("forward_attempts_total", "Requests that this replica made to a destination.", "destination", "result"),
			backlog:   gauges("forward_backlog", "Events that have not been tried yet, counted up to 100,000.", "destination"),
			parked:    gauges("forward_parked", "Events that were refused, and are being retried.", "destination"),
			oldestAge: gauges("forward_oldest_age_seconds", "Age of the oldest event that is in the backlog or parked; 0 if there is none.", "destination"),
		},
		APIRequests: tally("api_requests_total", "Requests to the shop's API.", "status", "200", "400", "401", "404", "409", "413", "429", "503"),

		Erased:            counter("personal_data_erased_total", "Payments and deliveries from which this replica erased the payer, by age."),
		SparedUndelivered: spared.WithLabelValues("undelivered"),
		SparedQuarantine:  spared.WithLabelValues("quarantine"),

		IntentChecks: tally("intent_checks_total", "Checks of watched intents against AllScale's API.", "result", "ok", "not_found", "conflict", "error"),
		PollingLag:   gauge("polling_lag_seconds", "How long the most overdue watch has waited for its check."),
		Reloads:      tally("reloads_total", "Reloads of stores and secrets.", "result", "ok", "error"),
	}
}

// CountDroppedLines exports the number of dropped log lines. The log keeps that count itself, since it is created
// before the metrics.
func (m *Metrics) CountDroppedLines(dropped func() int64) {
	promauto.With(m.Registry).NewCounterFunc(prometheus.CounterOpts{
		Name: "allscale_log_lines_dropped_total", Help: "Log lines that were dropped because nothing took them.",
	}, func() float64 { return float64(dropped()) })
}

// StoredCounts is a counter with one label, whose values are kept in Postgres.
type StoredCounts struct {
	desc   *prometheus.Desc
	mu     sync.Mutex
	counts map[string]int64
}

// Set replaces every value.
func (c *StoredCounts) Set(counts map[string]int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts = maps.Clone(counts)
}

// Describe implements prometheus.Collector.
func (c *StoredCounts) Describe(out chan<- *prometheus.Desc) { out <- c.desc }

// Collect implements prometheus.Collector.
func (c *StoredCounts) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for label, count := range c.counts {
		out <- prometheus.MustNewConstMetric(c.desc, prometheus.CounterValue, float64(count), label)
	}
}
