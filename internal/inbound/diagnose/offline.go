package diagnose

import (
	"crypto/sha256"
	"errors"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// VerifyCapture checks a captured message as the server would have: with both secrets, and for a webhook with both forms of the path.
func VerifyCapture(scheme verify.Scheme, message verify.Message, store keyring.Store, now time.Time) (signedText string, err error) {
	paths := []string{message.Path}
	if scheme.Name == verify.AllScaleWebhook.Name {
		paths = verify.PathForms(message.Path)
	}
	for _, key := range store.Secrets() {
		for _, path := range paths {
			form := message
			form.Path = path
			if text, err := scheme.Verify(form, key, now); !errors.Is(err, verify.ErrSignature) {
				return text, err
			}
		}
	}
	return scheme.Verify(message, store.Secret, now)
}

// ExplainCapture says why a captured webhook's signature did not match.
func ExplainCapture(m verify.Message, store keyring.Store) string {
	sent, signature, _ := verify.ParseHeaders(m.Header) // VerifyCapture has read them all
	sent.Method = m.Method
	sent.Path = m.Path
	sent.Query = m.Query
	sent.BodyHash = sha256.Sum256(m.Body)
	return Mismatch{Sent: sent, Tried: []verify.Webhook{sent}, Signature: signature, Header: m.Header, Body: m.Body, Store: store}.Explain()
}
