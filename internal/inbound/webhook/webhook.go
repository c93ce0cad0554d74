// Package webhook is the public HTTP side: it decides whether a request is
// authentic, and answers it. Until the signature holds, a request touches
// neither Redis nor Postgres, and costs bounded memory and log.
package webhook

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/semaphore"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/intake"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// Options are the settings of the public routes.
type Options struct {
	Path       string
	PublicPath string // may end in a query

	AllowedCIDRs   []netip.Prefix
	TrustedProxies []netip.Prefix

	MaxBodyBytes     int64
	MaxInflightBytes int64
}

// Receiver serves the webhook routes.
type Receiver struct {
	options  Options
	ring     *keyring.Ring
	intake   *intake.Intake
	inflight *semaphore.Weighted
	*requestLog
}

// New returns a receiver that hands authentic requests to in.
func New(options Options, ring *keyring.Ring, in *intake.Intake, status *health.Status, reporter *health.Reporter, m *metrics.Metrics, log *slog.Logger) *Receiver {
	return &Receiver{
		options: options, ring: ring, intake: in,
		inflight: semaphore.NewWeighted(options.MaxInflightBytes), requestLog: newRequestLog(status, reporter, m, log),
	}
}

// Router serves the webhook routes, and refuses all others in the same envelope.
func (rc *Receiver) Router() chi.Router {
	router := chi.NewRouter()
	router.Use(routeOnDecodedPath)
	base := routePath(verify.DecodedPath(rc.options.Path))
	router.Post("/"+strings.TrimPrefix(base, "/"), rc.handle(payload.KindPayment, rc.receive))
	router.Post(base+claimLinksSegment+"{store}", rc.handle(payload.KindClaimLink, rc.receive))
	router.NotFound(rc.handle("", rc.misdirected))
	router.MethodNotAllowed(rc.handle("", func(x *exchange) {
		x.w.Header().Set("Allow", http.MethodPost)
		x.Outcome = answer.MethodNotAllowed
	}))
	return router
}

// exchange is one request, and what has been learnt of it so far.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	id      string
	kind    payload.Kind
	arrived time.Time
	client  netip.Addr

	store     keyring.Store // zero if the request names none of ours
	signed    verify.Webhook
	signature secret.Text
	body      []byte
	reserved  int64 // bytes held of Receiver.inflight
	authentic bool

	intake.Result
	message   string // for the sender, if the outcome alone says too little
	diagnosis string // for the operator alone
}

// handle gives each request exactly one answer, one count and one report.
func (rc *Receiver) handle(kind payload.Kind, step func(*exchange)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		x := &exchange{
			w: w, r: r, kind: kind, arrived: time.Now(), client: clientAddress(r, rc.options.TrustedProxies),
			id: "req_" + strconv.FormatUint(rand.Uint64()|1<<63, 16), //nolint:gosec // It only has to differ.
		}
		defer rc.releaseBody(x)
		step(x)
		x.closeIfBodyUnread()
		answer.Write(w, x.id, x.Outcome, x.message)
		rc.report(x)
	}
}

// receive takes a webhook from the wire to its commit: it checks the allowlist, the headers, the body and the
// signature, and hands an authentic request to intake.
func (rc *Receiver) receive(x *exchange) {
	if len(rc.options.AllowedCIDRs) > 0 && !contains(rc.options.AllowedCIDRs, x.client) {
		x.Outcome = answer.IPNotAllowed
		x.diagnosis = "the client is outside ALLOWED_CIDRS; behind a proxy, set TRUSTED_PROXIES"
		return
	}
	if err := rc.readHeaders(x); err != nil {
		x.Outcome = answer.MissingHeader
		x.message = err.Error()
		return
	}
	drift, timeErr := x.signed.CheckTime(x.arrived)
	x.authentic = rc.authenticate(x)
	if x.authentic {
		x.Result = rc.intake.Accept(x.r.Context(), intake.Request{
			Delivery: store.Delivery{Store: x.store.Name, Kind: x.kind, WebhookID: x.signed.ID, Body: x.body, ReceivedAt: x.arrived},
			Nonce:    x.signed.Nonce, BodyHash: x.signed.BodyHash, Secrets: x.store.Secrets(), Untimely: timeErr != nil,
		})
	}
	switch {
	case timeErr != nil: // the same answer, authentic or not
		x.Outcome = answer.TimestampOutOfRange
		x.message = timeErr.Error()
		return
	case x.Outcome == answer.InvalidPayload:
		x.message = x.Recorded.Fault() + "; the request was quarantined"
	}
	if x.authentic {
		rc.metrics.ClockDrift.Set(drift.Seconds())
	}
}

// authenticate reads the body and checks the signature. If either fails, it sets the outcome.
func (rc *Receiver) authenticate(x *exchange) bool {
	x.Outcome, x.message = rc.readBody(x)
	if x.Outcome != "" {
		return false
	}
	x.signed.BodyHash = sha256.Sum256(x.body)
	if !rc.signatureHolds(x) {
		x.Outcome = answer.SignatureMismatch
		x.diagnosis = rc.explainMismatch(x)
		return false
	}
	return true
}

// misdirected answers 404. If the request has a webhook's headers, unlike a scanner's probe, the operator is told that
// the path is wrong.
func (rc *Receiver) misdirected(x *exchange) {
	x.Outcome = answer.NotFound
	if signed, _, err := verify.ParseHeaders(x.r.Header); err == nil {
		x.signed = signed
		x.store, _ = rc.ring.ByAPIKey(x.r.Header.Get(verify.HeaderAPIKey))
		x.diagnosis = fmt.Sprintf("it has a webhook's headers, but only %s is served: correct the URL at AllScale, the proxy, or WEBHOOK_PATH", rc.options.Path)
	}
}

// readHeaders parses the signing headers and finds the store. An unknown store is not refused here. It fails later, as
// a signature mismatch, so that nobody can probe for keys or names.
func (rc *Receiver) readHeaders(x *exchange) (err error) {
	key := x.r.Header.Get(verify.HeaderAPIKey)
	if x.kind == payload.KindClaimLink {
		x.store, _ = rc.ring.ByName(chi.URLParam(x.r, "store"))
	} else {
		x.store, _ = rc.ring.ByAPIKey(key)
	}
	x.signed, x.signature, err = verify.ParseHeaders(x.r.Header)
	if err != nil {
		return err
	}
	if key == "" && x.kind == payload.KindPayment {
		return fmt.Errorf("%w: X-API-Key is missing", verify.ErrHeader)
	}
	x.signed.Method = x.r.Method
	x.signed.Path, x.signed.Query = sentTarget(x.r)
	return nil
}

func (rc *Receiver) signatureHolds(x *exchange) bool {
	for candidate := range rc.signedForms(x) {
		// Both secrets are tried even when unset, so that the time taken does not show which stores exist.
		if candidate.SignedBy(x.signature, x.store.Secret) || candidate.SignedBy(x.signature, x.store.Previous) {
			return true
		}
	}
	return false
}
