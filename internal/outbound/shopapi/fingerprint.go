package shopapi

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

// fingerprint hashes a request, so that a repeat is recognised however its JSON is spelt. The hash is keyed with the
// store's secret, so that it reveals nothing about the payer.
func fingerprint(credentials keyring.Store, order allscale.Order, test bool) []byte {
	text, _ := json.Marshal(struct { // the order was read from JSON, so it encodes
		Order allscale.Order
		Test  bool
	}{order, test})
	canonical := jsontext.Value(text)
	_ = canonical.Format(jsontext.ReorderRawObjects(true))
	mac := hmac.New(sha256.New, []byte(credentials.Secret.Reveal()))
	mac.Write(canonical)
	return mac.Sum(nil)[:16]
}
