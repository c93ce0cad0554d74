package webhook

import (
	"cmp"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/diagnose"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Logging and diagnosing the refusals that a stranger can cause is rate-limited. Each has a burst, and a rate a second.
const (
	refusalBurst   = 100
	refusalRate    = 5
	diagnosisBurst = 20
	diagnosisRate  = 1

	maxShownPath = 200
)

// requestLog tells the operator what happened: in metrics, the log and the console.
type requestLog struct {
	metrics    *metrics.Metrics
	log        *slog.Logger
	refusals   *rate.Limiter
	diagnoses  *rate.Limiter
	status     *health.Status
	reporter   *health.Reporter
	suppressed atomic.Int64
}

func newRequestLog(status *health.Status, reporter *health.Reporter, m *metrics.Metrics, log *slog.Logger) *requestLog {
	return &requestLog{
		status: status, reporter: reporter, metrics: m, log: log,
		refusals: rate.NewLimiter(refusalRate, refusalBurst), diagnoses: rate.NewLimiter(diagnosisRate, diagnosisBurst),
	}
}

func (l *requestLog) report(x *exchange) {
	elapsed := time.Since(x.arrived)
	storeName := cmp.Or(x.store.Name, keyring.UnknownStore)
	l.metrics.Requests.WithLabelValues(storeName, string(x.Outcome)).Inc()
	l.metrics.RequestDuration.Observe(elapsed.Seconds())

	// A replay does not count as a good signature: it proves nothing about the current secret, and anyone can send one.
	if x.authentic && !x.isReplay() || x.Outcome == answer.SignatureMismatch {
		l.reporter.Signature(x.authentic, x.arrived)
	}

	status := x.Outcome.Status()
	level := slog.LevelInfo
	fields := append(make([]slog.Attr, 0, 12),
		slog.String("request_id", x.id), slog.String("store", storeName), slog.String("webhook_id", x.signed.ID),
		slog.String("outcome", string(x.Outcome)), slog.Int("status", status),
		slog.Int64("duration_us", elapsed.Microseconds()), slog.String("client", x.client.String()))
	if x.kind == payload.KindClaimLink {
		fields = append(fields, slog.String("kind", string(x.kind)))
	}
	if x.Recorded.Seq != 0 {
		fields = append(fields, slog.Int64("seq", x.Recorded.Seq))
	}
	if status != http.StatusOK {
		// Anyone can send a forgery, or replay what they have seen.
		strangers := !x.authentic || x.isReplay()
		if strangers && !l.refusals.Allow() {
			l.suppressed.Add(1)
			return
		}
		level = slog.LevelWarn
		if x.Kept == intake.Lost {
			level = slog.LevelError
		}
		fields = append(fields, l.remember(x, storeName)...)
	}
	// Call the handler directly, since slog.Logger would walk the stack for a source line that is not shown.
	ctx := x.r.Context()
	handler := l.log.Handler()
	if handler.Enabled(ctx, level) {
		line := slog.NewRecord(x.arrived.Add(elapsed), level, "webhook", 0)
		line.AddAttrs(fields...)
		_ = handler.Handle(ctx, line) // a failure to log cannot be reported anywhere
	}
}

// remember adds a refusal to the console's list, and returns its log fields.
func (l *requestLog) remember(x *exchange, storeName string) (fields []slog.Attr) {
	// The query is left out, since some merchants put a token in it.
	path, _ := sentTarget(x.r)
	refusal := health.Refusal{
		At: x.arrived, RequestID: x.id, Store: storeName, WebhookID: payload.Storable(x.signed.ID), Client: x.client.String(),
		Path: payload.Storable(path[:min(len(path), maxShownPath)]), Status: x.Outcome.Status(), Outcome: string(x.Outcome), Diagnosis: x.explanation(),
	}
	fields = append(fields, slog.String("path", refusal.Path))
	if refusal.Diagnosis != "" {
		fields = append(fields, slog.String("diagnosis", refusal.Diagnosis))
	}
	if x.Kept == intake.Lost {
		fields = append(fields, lostFields(x)...)
	}

	l.status.Refused(refusal)
	if suppressed := l.suppressed.Swap(0); suppressed > 0 {
		fields = append(fields, slog.Int64("earlier_refusals_not_logged", suppressed))
	}
	return fields
}

func (x *exchange) isReplay() bool {
	untimely := x.Outcome == answer.TimestampOutOfRange && (x.Kept == 0 || x.Kept == intake.InPostgres)
	return (untimely || x.Outcome == answer.NonceReplayed) && !x.Recorded.Changed
}

func (x *exchange) explanation() string {
	fate := x.storageNote()
	if fate != "" && x.Outcome == answer.TimestampOutOfRange {
		return x.message + "; " + fate
	}
	return cmp.Or(fate, x.message)
}

func (x *exchange) storageNote() string {
	switch {
	case x.authentic && x.Kept == 0:
		return "not looked at: it was just kept, or old requests have used up their ration"
	case x.Kept == intake.Lost:
		return "NOT KEPT: " + x.Err.Error()
	case x.Kept == intake.InRescueStream && x.Err != nil:
		return "kept in the rescue stream: " + x.Err.Error()
	case x.Kept == intake.InRescueStream:
		return "over RATE_LIMIT; kept in the rescue stream"
	case x.Recorded.Reason != "":
		return string(x.Recorded.Outcome) + ": " + x.Recorded.Reason
	default:
		return x.diagnosis
	}
}

// lostFields returns the log fields for a request that could not be kept: the ids that identify it, so that `receiver
// reconcile` can get a payment back.
func lostFields(x *exchange) []slog.Attr {
	switch event := payload.Decode(x.kind, x.signed.ID, x.body); {
	case event.Payment != nil:
		return []slog.Attr{slog.String("checkout_intent_id", event.Payment.CheckoutIntentID)}
	case event.ClaimLink != nil:
		return []slog.Attr{slog.String("claim_link_id", event.ClaimLink.ClaimLinkID), slog.String("event", event.ClaimLink.Event)}
	default:
		return nil
	}
}

func (rc *Receiver) explainMismatch(x *exchange) string {
	if !rc.diagnoses.Allow() {
		return ""
	}
	return diagnose.Mismatch{
		Tried: slices.Collect(rc.signedForms(x)), Sent: x.signed, RouteSuffix: x.routeSuffix(),
		Signature: x.signature, Header: x.r.Header, Body: x.body, Store: x.store, Stores: rc.ring.Keys().Stores,
	}.Explain()
}
