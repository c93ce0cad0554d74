// Package verify signs and checks HTTP messages. It does no I/O, and the clock
// is always passed in.
//
// This file is all that the server relies on. The other schemes serve the API
// client and the sign and verify commands.
package verify

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const (
	// Window is how far an AllScale timestamp may be from now, either way.
	Window = 300 * time.Second
	// MaxHeaderLength bounds each signed header, since ids and nonces become keys.
	MaxHeaderLength = 255

	// HeaderAPIKey picks the store. It is not signed.
	HeaderAPIKey = "X-Api-Key" //nolint:gosec // A header's name.

	headerID        = "X-Webhook-Id"
	headerTimestamp = "X-Webhook-Timestamp"
	headerNonce     = "X-Webhook-Nonce"
	headerSignature = "X-Webhook-Signature"
)

// The ways in which a message fails. No error ever quotes a signature.
var (
	ErrHeader    = errors.New("unusable header")
	ErrTimestamp = errors.New("timestamp out of range")
	ErrSignature = errors.New("signature mismatch")
)

// Webhook is everything that a webhook's signature covers.
type Webhook struct {
	Method    string
	Path      string
	Query     string
	ID        string
	Timestamp string // the header's text, since that is what is signed
	Nonce     string
	BodyHash  [sha256.Size]byte
}

// ParseHeaders returns the signed headers of a webhook, and its signature.
func ParseHeaders(header http.Header) (Webhook, secret.Text, error) {
	values, err := required(header, headerID, headerTimestamp, headerNonce, headerSignature)
	if err != nil {
		return Webhook{}, secret.Text{}, err
	}
	return Webhook{ID: values[0], Timestamp: values[1], Nonce: values[2]}, secret.New(values[3]), nil
}

// CheckTime refuses a timestamp outside the Window. It returns how far now is
// ahead of the timestamp.
func (w Webhook) CheckTime(now time.Time) (time.Duration, error) {
	signedAt, err := parseUnix(w.Timestamp, time.Second)
	if err != nil {
		return 0, err
	}
	return checkWindow(signedAt, now, Window)
}

// Text is what the sender signed.
func (w Webhook) Text() string {
	return lines("allscale:webhook:v1", strings.ToUpper(w.Method), w.Path, w.Query,
		w.ID, w.Timestamp, w.Nonce, hex.EncodeToString(w.BodyHash[:]))
}

// SignedBy reports, in constant time, whether key made signature. The unset key,
// with which anyone could sign, takes as long and never matches.
func (w Webhook) SignedBy(signature, key secret.Text) bool {
	return secret.New(v1(key, w.Text())).Equal(signature) && key.IsSet()
}

// PathForms returns path as given and, if that differs, percent-decoded:
// AllScale does not say which of the two it signs.
func PathForms(path string) []string {
	return slices.Compact([]string{path, DecodedPath(path)})
}

// DecodedPath undoes percent-encoding, where that is possible and safe.
func DecodedPath(path string) string {
	decoded, err := url.PathUnescape(path)
	// A decoded line break would let the path pose as the lines after it.
	if err != nil || strings.Contains(decoded, "\n") {
		return path
	}
	return decoded
}

func required(header http.Header, names ...string) ([]string, error) {
	values := make([]string, len(names))
	for i, name := range names {
		values[i] = header.Get(name)
		switch {
		case values[i] == "":
			return nil, fmt.Errorf("%w: %s is missing", ErrHeader, name)
		case len(values[i]) > MaxHeaderLength:
			return nil, fmt.Errorf("%w: %s is longer than %d bytes", ErrHeader, name, MaxHeaderLength)
		}
	}
	return values, nil
}

func parseUnix(text string, unit time.Duration) (time.Time, error) {
	// 48 bits keep the conversion to milliseconds from overflowing.
	count, err := strconv.ParseUint(text, 10, 48)
	if err != nil {
		return time.Time{}, fmt.Errorf("%w: it is not a Unix time", ErrTimestamp)
	}
	return time.UnixMilli(int64(count) * unit.Milliseconds()), nil
}

func checkWindow(signedAt, now time.Time, window time.Duration) (time.Duration, error) {
	drift := time.Unix(now.Unix(), 0).Sub(time.Unix(signedAt.Unix(), 0))
	if drift.Abs() <= window {
		return drift, nil
	}
	side := "behind"
	if drift < 0 {
		side = "ahead of"
	}
	return drift, fmt.Errorf("%w: it is %d s %s this clock, and at most %d s is allowed",
		ErrTimestamp, drift.Abs()/time.Second, side, window/time.Second)
}

func lines(parts ...string) string { return strings.Join(parts, "\n") }

// v1 is the signature format of all three AllScale schemes.
func v1(key secret.Text, text string) string {
	return "v1=" + base64.StdEncoding.EncodeToString(mac(key.Reveal(), text))
}

func mac(key, text string) []byte {
	h := hmac.New(sha256.New, []byte(key))
	h.Write([]byte(text))
	return h.Sum(nil)
}
