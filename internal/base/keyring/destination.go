package keyring

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// DefaultDestination is the name of the destination given by FORWARD_URL.
const DefaultDestination = "default"

// SigningKeyPrefix starts a Standard Webhooks secret. The key follows, in base64.
const SigningKeyPrefix = "whsec_"

// Destination is a shop's endpoint for events.
type Destination struct {
	Name string
	// A URL may hold a password or a token.
	URL, Secret secret.Text
	Previous    secret.Text // unset outside a rotation
	Headers     map[string]secret.Text
	// ExpectStatus, if set, is the only status that counts as delivered.
	ExpectStatus int
	Certificates Certificates

	// What it wants. Each selects all if it is empty.
	Stores, Types []string
	OrderPrefix   string
}

// Certificates are in PEM, and each may be unset.
type Certificates struct {
	// Authority is trusted in place of the system's.
	Authority string
	// Client and its Key are shown to a shop that asks.
	Client string
	Key    secret.Text
}

// Equal compares the secrets themselves.
func (d Destination) Equal(other Destination) bool {
	ours, theirs := d.Certificates, other.Certificates
	return d.Fingerprint() == other.Fingerprint() && ours.Authority == theirs.Authority && ours.Client == theirs.Client && ours.Key.Equal(theirs.Key)
}

// Fingerprint is the same on replicas that agree about a destination, though each may have certificates
// of its own. It is keyed with the signing secret, so that it gives away no password.
func (d Destination) Fingerprint() string {
	mac := hmac.New(sha256.New, []byte(d.Secret.Reveal()))
	fmt.Fprintf(mac, "%q %q %q %d", d.Name, d.URL.Reveal(), d.Previous.Reveal(), d.ExpectStatus)
	fmt.Fprintf(mac, "%q %q %q", slices.Sorted(slices.Values(d.Stores)), slices.Sorted(slices.Values(d.Types)), d.OrderPrefix)
	for _, name := range slices.Sorted(maps.Keys(d.Headers)) {
		fmt.Fprintf(mac, "%q %q", name, d.Headers[name].Reveal())
	}
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

// Origin is as much of the URL as may be shown.
func (d Destination) Origin() *url.URL {
	parsed, err := url.Parse(d.URL.Reveal())
	if err != nil {
		return new(url.URL)
	}
	return &url.URL{Scheme: parsed.Scheme, Host: parsed.Host}
}

// SigningKey decodes a secret. The scheme asks for at least 24 bytes.
func SigningKey(s secret.Text) ([]byte, error) {
	encoded, prefixed := strings.CutPrefix(s.Reveal(), SigningKeyPrefix)
	key, err := base64.StdEncoding.DecodeString(encoded)
	if !prefixed || err != nil || len(key) < 24 {
		return nil, errors.New("must be " + SigningKeyPrefix + " and the base64 of at least 24 bytes: `receiver forward secret` makes one")
	}
	return key, nil
}

// NewSigningSecret makes up a secret, for its maker to show.
func NewSigningSecret() string {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // never fails
	return SigningKeyPrefix + base64.StdEncoding.EncodeToString(key)
}
