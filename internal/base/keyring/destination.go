package keyring

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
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

	// What it wants. Each selects all if it is empty.
	Stores, Types []string
	OrderPrefix   string
}

// Equal compares the secrets themselves.
func (d Destination) Equal(other Destination) bool {
	return d.Name == other.Name && d.URL.Equal(other.URL) && d.Secret.Equal(other.Secret) && d.Previous.Equal(other.Previous) &&
		maps.EqualFunc(d.Headers, other.Headers, secret.Text.Equal) &&
		slices.Equal(d.Stores, other.Stores) && slices.Equal(d.Types, other.Types) && d.OrderPrefix == other.OrderPrefix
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
