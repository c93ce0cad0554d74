// Package answer is the closed set of a request's outcomes, and the reply that
// each one gets. An outcome is also the request's metric label and log field.
package answer

import (
	"cmp"
	"io"
	"maps"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
)

// Outcome is payload.status in a success, and error.details.reason in a failure.
type Outcome string

// Every outcome.
const (
	Stored              Outcome = "stored"
	Duplicate           Outcome = "duplicate"
	Ignored             Outcome = "ignored"
	IncompleteBody      Outcome = "incomplete_body"
	MissingHeader       Outcome = "missing_header"
	SignatureMismatch   Outcome = "signature_mismatch"
	TimestampOutOfRange Outcome = "timestamp_out_of_range"
	IPNotAllowed        Outcome = "ip_not_allowed"
	NotFound            Outcome = "not_found"
	MethodNotAllowed    Outcome = "method_not_allowed"
	NonceReplayed       Outcome = "nonce_replayed"
	PaymentConflict     Outcome = "payment_conflict"
	BodyTooLarge        Outcome = "body_too_large"
	InvalidPayload      Outcome = "invalid_payload"
	RateLimited         Outcome = "rate_limited"
	StorageUnavailable  Outcome = "storage_unavailable"
	Overloaded          Outcome = "overloaded"
)

var table = map[Outcome]struct {
	status, code int
	message      string
	retryAfter   string
}{
	Stored:              {status: http.StatusOK},
	Duplicate:           {status: http.StatusOK},
	Ignored:             {status: http.StatusOK},
	IncompleteBody:      {http.StatusBadRequest, 10001, "the body did not arrive whole and in time", ""},
	MissingHeader:       {http.StatusUnauthorized, 20001, "a required header is missing", ""},
	SignatureMismatch:   {http.StatusUnauthorized, 20002, "the signature does not match", ""},
	TimestampOutOfRange: {http.StatusUnauthorized, 20002, "the timestamp is out of range", ""},
	IPNotAllowed:        {http.StatusForbidden, 30001, "this address may not send webhooks", ""},
	NotFound:            {http.StatusNotFound, 10001, "there is no such route", ""},
	MethodNotAllowed:    {http.StatusMethodNotAllowed, 10001, "webhooks are sent with POST", ""},
	NonceReplayed:       {http.StatusConflict, 20002, "this nonce has been used", ""},
	PaymentConflict:     {http.StatusConflict, 10001, "this differs from what is stored under the same id; it was quarantined", ""},
	BodyTooLarge:        {http.StatusRequestEntityTooLarge, 10001, "the body is too large", ""},
	InvalidPayload:      {http.StatusUnprocessableEntity, 10001, "the body cannot be read; it was quarantined", ""},
	RateLimited:         {http.StatusTooManyRequests, 40001, "too many webhooks for this store", "1"},
	StorageUnavailable:  {http.StatusServiceUnavailable, 90000, "storage is unavailable; send it again", "5"},
	Overloaded:          {http.StatusServiceUnavailable, 90000, "too many large bodies are in flight; send it again", "1"},
}

// Outcomes returns every outcome, sorted.
func Outcomes() []Outcome { return slices.Sorted(maps.Keys(table)) }

// Status is the outcome's HTTP status.
func (o Outcome) Status() int { return table[o].status }

// Envelope is the shape of every reply, the same as AllScale's own.
type Envelope struct {
	Code      int      `json:"code"`
	Payload   *Success `json:"payload"`
	Error     *Failure `json:"error"`
	RequestID string   `json:"request_id"`
}

// Success is the payload of a 200.
type Success struct {
	Status Outcome `json:"status"`
}

// Failure is the error of any other reply.
type Failure struct {
	Message string `json:"message"`
	Details struct {
		Reason Outcome `json:"reason"`
	} `json:"details"`
}

// Outcome returns the outcome in the envelope's payload or error, or "" if it has neither.
func (e Envelope) Outcome() Outcome {
	switch {
	case e.Payload != nil:
		return e.Payload.Status
	case e.Error != nil:
		return e.Error.Details.Reason
	default:
		return ""
	}
}

// Write sends the reply. A message that is not empty replaces the outcome's usual message. The sender sees it, so it
// must tell a stranger nothing about the settings.
func Write(w http.ResponseWriter, requestID string, outcome Outcome, message string) {
	row := table[outcome]
	header := w.Header()
	header["Content-Type"] = []string{"application/json"}
	header["X-Request-Id"] = []string{requestID}
	if row.retryAfter != "" {
		header.Set("Retry-After", row.retryAfter)
	}
	w.WriteHeader(row.status)
	// Write errors are ignored: a write fails only if the sender has gone.
	if row.status == http.StatusOK { // written by hand, since 200 is the common reply and needs no escaping
		_, _ = io.WriteString(w, `{"code":0,"payload":{"status":"`+string(outcome)+`"},"error":null,"request_id":"`+requestID+`"}`)
		return
	}
	envelope := Envelope{Code: row.code, RequestID: requestID, Error: &Failure{Message: cmp.Or(message, row.message)}}
	envelope.Error.Details.Reason = outcome
	_ = json.MarshalWrite(w, &envelope)
}
