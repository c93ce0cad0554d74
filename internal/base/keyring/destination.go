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

	// These filters select the events that the destination gets. An empty filter selects all.
	Stores, Types []string
	OrderPrefix   string
}

// Certificates are in PEM, and each may be unset.
type Certificates struct {
	// Authority holds the certificate authorities to trust in place of the system's.
	Authority string
	// Client is the client certificate, for a shop that asks for one, and Key is its private key.
	Client string
	Key    secret.Text
}

// Equal reports whether two destinations are the same, comparing secrets by value and not by pointer.
func (d Destination) Equal(other Destination) bool {
	ours, theirs := d.Certificates, other.Certificates
	return d.Fingerprint() == other.Fingerprint() && ours.Authority == theirs.Authority && ours.Client == theirs.Client && ours.Key.Equal(theirs.Key)
}

// Fingerprint is a digest by which replicas tell whether they agree about a destination. It leaves out the
// certificates, since each replica may have its own. It is keyed with the signing secret, so that it gives away no
// password.
func (d Destination) Fingerprint() string {
	mac := hmac.New(sha256.New, []byte(d.Secret.Reveal()))
	fmt.Fprintf(mac, "%q %q %q %d", d.Name, d.URL.Reveal(), d.Previous.Reveal(), d.ExpectStatus)
	fmt.Fprintf(mac, "%q %q %q", slices.Sorted(slices.Values(d.Stores)), slices.Sorted(slices.Values(d.Types)), d.OrderPrefix)
	for _, name := range slices.Sorted(maps.Keys(d.Headers)) {
		fmt.Fprintf(mac, "%q %q", name, d.Headers[name].Reveal())
	}
	return hex.EncodeToString(mac.Sum(nil)[:16])
}

// Origin returns the URL's scheme and host, which is as much of the URL as may be shown.
func (d Destination) Origin() *url.URL {
	parsed, err := url.Parse(d.URL.Reveal())
	if err != nil {
		return new(url.URL)
	}
	return &url.URL{Scheme: parsed.Scheme, Host: parsed.Host}
}

// SigningKey decodes a whsec_ secret into its key. Standard Webhooks asks for at least 24 bytes.
func SigningKey(s secret.Text) ([]byte, error) {
	encoded, prefixed := strings.CutPrefix(s.Reveal(), SigningKeyPrefix)
	key, err := base64.StdEncoding.DecodeString(encoded)
	if !prefixed || err != nil || len(key) < 24 {
		return nil, errors.New("must be " + SigningKeyPrefix + " and the base64 of at least 24 bytes: `receiver forward secret` makes one")
	}
	return key, nil
}

// NewSigningSecret returns a random whsec_ secret. It is a plain string, since the caller has to show it.
func NewSigningSecret() string {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // never fails
	return SigningKeyPrefix + base64.StdEncoding.EncodeToString(key)
}
