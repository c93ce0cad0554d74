package allscale

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Code is the result code in AllScale's envelope.
type Code int

// The documented codes.
const (
	CodeValidation   Code = 10001
	CodeUnknownKey   Code = 20001
	CodeBadSignature Code = 20002
	CodeForbidden    Code = 30001
	CodeRateLimited  Code = 40001
	CodeNotFound     Code = 50001
	CodeTooSmall     Code = 50002
	CodeInternal     Code = 90000
	CodeUnknown      Code = 99999
)

var advice = map[Code]string{
	CodeValidation:   "AllScale found the request invalid: check the intent id",
	CodeUnknownKey:   "AllScale does not know this API key: check ALLSCALE_API_KEY, or api_key in STORES_FILE",
	CodeBadSignature: "AllScale refused the signature: the secret (ALLSCALE_API_SECRET, or api_secret in STORES_FILE) is wrong, or this clock is off",
	CodeForbidden:    "AllScale forbids the call: add this machine's outgoing address to the store's IP allowlist",
	CodeRateLimited:  "AllScale is limiting the rate: try later, or lower ALLSCALE_API_RATE",
	CodeNotFound:     "AllScale knows no such intent: check the id, and that it belongs to this store",
	CodeInternal:     "AllScale had an internal error: try later",
}

// Error is a refusal in AllScale's own envelope.
type Error struct {
	Code      Code
	RequestID string
	// Message and Reason are quoted from AllScale's reply. Reason is often empty.
	Message, Reason string
}

func (e *Error) Error() string {
	what, known := advice[e.Code]
	if !known {
		what = "AllScale refused the call: give its support the request id"
	}
	return fmt.Sprintf("%s (code %d, request %q, %q)", what, e.Code, e.RequestID, e.Message)
}

// HasCode reports whether err is AllScale's refusal with one of the codes.
func HasCode(err error, codes ...Code) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && slices.Contains(codes, refusal.Code)
}

// RefusesCredentials is true of an error that every call for that store would get.
func RefusesCredentials(err error) bool {
	return HasCode(err, CodeUnknownKey, CodeBadSignature, CodeForbidden)
}

// AffectsStore is true of an error that other checkouts of that store would probably get too.
func AffectsStore(err error) bool {
	_, outage := errors.AsType[temporary](err)
	return outage || RefusesCredentials(err) || errors.Is(err, ErrUntrusted)
}

var (
	// ErrUntrusted is a reply that had to be signed and did not verify.
	ErrUntrusted = errors.New("the reply cannot be trusted")
	// ErrBadID is an id that cannot be part of a URL's path.
	ErrBadID = errors.New("this is not an intent id")
)

// temporary marks an error after which another attempt may succeed.
type temporary struct {
	error
	retryAfter time.Duration
}

func (t temporary) Unwrap() error { return t.error }
