package allscale

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/allscalereceiver/allscale-receiver/internal/base/httpclient"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

const (
	maxReplyBytes = 1 << 20
	maxQuoted     = 200
)

// attempt sends one signed request, with a nonce of its own. An error worth retrying is marked temporary.
func (c *Client) attempt(ctx context.Context, store keyring.Store, method, path string, content []byte) (reply, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(content))
	if err != nil {
		return reply{}, err
	}
	request.Header.Set("User-Agent", "allscale-receiver")
	if content != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	sent := verify.MessageTo(request.Method, request.URL, request.Header, content)
	stamp := verify.Stamp{Key: store.APIKey.Reveal(), Time: time.Now(), Nonce: uuid.NewString()}
	if _, err := verify.AllScaleRequest.Sign(sent, stamp, store.Secret); err != nil {
		return reply{}, err
	}

	response, err := c.http.Do(request)
	if err != nil {
		return reply{}, temporary{error: fmt.Errorf("AllScale cannot be reached: %w", err)}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes+1))
	if err != nil {
		return reply{}, temporary{error: fmt.Errorf("AllScale's reply broke off: %w", err)}
	}

	var r reply
	r.date, _ = http.ParseTime(response.Header.Get("Date"))
	received := verify.Message{Status: response.StatusCode, Header: response.Header, Body: body, Request: &sent}
	r.payload, err = c.open(received, store)
	if err == nil {
		return r, nil
	}
	// AllScale's error code decides whether to retry. The HTTP status decides only if there is no code that advice
	// lists.
	busy := response.StatusCode == http.StatusTooManyRequests || response.StatusCode >= 500
	if refusal, ok := errors.AsType[*Error](err); ok && advice[refusal.Code] != "" {
		busy = refusal.Code == CodeRateLimited || refusal.Code == CodeInternal
	}
	if !busy {
		return r, err
	}
	pause := min(httpclient.RetryAfter(response.Header.Get("Retry-After")), maxRetryAfter)
	if errors.Is(err, ErrUntrusted) {
		pause = min(pause, maxWait) // an unverified Retry-After may be a gateway's, but must not stop calls for long
	}
	return r, temporary{err, pause}
}

// open returns the payload of a reply that reports success. If the store has signed responses, the reply must verify
// first.
func (c *Client) open(m verify.Message, store keyring.Store) (jsontext.Value, error) {
	switch {
	case len(m.Body) > maxReplyBytes:
		return nil, fmt.Errorf("AllScale's reply is larger than %d bytes", maxReplyBytes)
	case m.Status >= 300 && m.Status < 400:
		return nil, fmt.Errorf("the reply is a redirect (HTTP %d), which is never followed: check ALLSCALE_BASE_URL", m.Status)
	case store.SignedResponses:
		if err := c.verify(m, store); err != nil {
			return nil, fmt.Errorf("%w (HTTP %d): %w; check the secret, and that the store has signed responses turned on at AllScale "+
				"as ALLSCALE_SIGNED_RESPONSES or signed_responses says", ErrUntrusted, m.Status, err)
		}
	}

	var envelope struct {
		Code    *Code          `json:"code"`
		Payload jsontext.Value `json:"payload"`
		Error   struct {
			Message string         `json:"message"`
			Details jsontext.Value `json:"details"`
		} `json:"error"`
		RequestID string `json:"request_id"`
	}
	// Repeated keys and invalid UTF-8 are allowed here, since the payload's own decoder checks them field by field.
	err := json.Unmarshal(m.Body, &envelope, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	switch {
	case envelope.Code != nil && *envelope.Code != 0:
		// An error may echo the request, so the secret and the signature are removed from whatever is quoted.
		scrub := strings.NewReplacer(store.Secret.Reveal(), "[redacted]", strings.TrimPrefix(m.Request.Header.Get("X-Signature"), "v1="), "[redacted]")
		quote := func(text string) string { text = scrub.Replace(text); return text[:min(len(text), maxQuoted)] }
		var details struct {
			Reason string `json:"reason"`
		}
		_ = json.Unmarshal(envelope.Error.Details, &details) // details are optional, and their shape is not promised
		return nil, &Error{Code: *envelope.Code, RequestID: quote(envelope.RequestID), Message: quote(envelope.Error.Message), Reason: quote(details.Reason)}
	case err != nil || envelope.Code == nil:
		return nil, fmt.Errorf("the reply (HTTP %d) is not in AllScale's envelope", m.Status)
	default:
		return envelope.Payload, nil
	}
}

func (c *Client) verify(m verify.Message, store keyring.Store) error {
	now := time.Now()
	_, err := verify.AllScaleResponse.Verify(m, store.Secret, now)
	if errors.Is(err, verify.ErrSignature) && store.Previous.IsSet() {
		_, err = verify.AllScaleResponse.Verify(m, store.Previous, now)
	}
	if err != nil {
		return err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.responseNonces, func(_ string, seen time.Time) bool { return now.Sub(seen) > 2*verify.Window })
	nonce := store.Name + "\n" + m.Header.Get(verify.HeaderResponseNonce)
	if _, replayed := c.responseNonces[nonce]; replayed {
		return errors.New("its nonce has been used before")
	}
	c.responseNonces[nonce] = now
	return nil
}
