// Package keyring holds the stores' credentials and the shop's, and lets them be
// replaced while requests are being served.
package keyring

import (
	"slices"
	"sync/atomic"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// DefaultStore is the name of the store given by ALLSCALE_API_KEY and ALLSCALE_API_SECRET.
const DefaultStore = "default"

// UnknownStore stands, in logs and metrics, for a request that names no store of ours.
const UnknownStore = "unknown"

// Store is one AllScale store.
type Store struct {
	Name   string
	APIKey secret.Text
	Secret secret.Text
	// The previous API key and the previous secret. Both are unset outside a rotation.
	PreviousKey, Previous secret.Text
	// SignedResponses says that AllScale signs its API's replies to this store.
	SignedResponses bool
	// APIToken, if set, opens the shop's API for this store alone.
	APIToken secret.Text
}

// Secrets returns the live secrets, the current one first.
func (s Store) Secrets() []secret.Text {
	if s.Previous.IsSet() {
		return []secret.Text{s.Secret, s.Previous}
	}
	return []secret.Text{s.Secret}
}

// APIKeys returns the keys that pick the store, the current one first.
func (s Store) APIKeys() []secret.Text {
	if s.PreviousKey.IsSet() {
		return []secret.Text{s.APIKey, s.PreviousKey}
	}
	return []secret.Text{s.APIKey}
}

// KeySetting names, for an operator, where the store's key is set.
func (s Store) KeySetting() string { return s.setting("ALLSCALE_API_KEY", "api_key") }

// SecretSetting names, for an operator, where the store's secret is set.
func (s Store) SecretSetting() string { return s.setting("ALLSCALE_API_SECRET", "api_secret") }

func (s Store) setting(variable, yamlKey string) string {
	if s.Name == DefaultStore {
		return variable
	}
	return "the " + yamlKey + " of " + s.Name + " in STORES_FILE"
}

// Keys is everything that a reload can change.
type Keys struct {
	Stores        []Store
	AdminToken    secret.Text
	OperatorToken secret.Text
	APIToken      secret.Text
	NotifyURL     secret.Text
	HeartbeatURL  secret.Text
	Destinations  []Destination
}

// Equal reports whether two sets of keys are the same, comparing secrets by value and not by pointer.
func (k Keys) Equal(other Keys) bool {
	return k.AdminToken.Equal(other.AdminToken) && k.OperatorToken.Equal(other.OperatorToken) && k.APIToken.Equal(other.APIToken) &&
		k.NotifyURL.Equal(other.NotifyURL) && k.HeartbeatURL.Equal(other.HeartbeatURL) &&
		slices.EqualFunc(k.Destinations, other.Destinations, Destination.Equal) && slices.EqualFunc(k.Stores, other.Stores, func(a, b Store) bool {
		return a.Name == b.Name && a.SignedResponses == b.SignedResponses && a.APIToken.Equal(b.APIToken) &&
			a.APIKey.Equal(b.APIKey) && a.PreviousKey.Equal(b.PreviousKey) && a.Secret.Equal(b.Secret) && a.Previous.Equal(b.Previous)
	})
}

// HasAPIToken is true if any token opens the shop's API.
func (k Keys) HasAPIToken() bool {
	return k.APIToken.IsSet() || slices.ContainsFunc(k.Stores, func(s Store) bool { return s.APIToken.IsSet() })
}

// Ring is the current Keys. It is safe for concurrent use.
type Ring struct{ current atomic.Pointer[index] }

type index struct {
	keys          Keys
	byName, byKey map[string]Store
}

// New returns a ring that holds keys.
func New(keys Keys) *Ring {
	ring := new(Ring)
	ring.Replace(keys)
	return ring
}

// Replace swaps all keys at once.
func (r *Ring) Replace(keys Keys) {
	next := &index{keys: keys, byName: map[string]Store{}, byKey: map[string]Store{}}
	for _, store := range keys.Stores {
		next.byName[store.Name] = store
		for _, key := range store.APIKeys() {
			next.byKey[key.Reveal()] = store
		}
	}
	r.current.Store(next)
}

// Keys returns the current keys.
func (r *Ring) Keys() Keys { return r.current.Load().keys }

// ByName finds a store by its name in the settings.
func (r *Ring) ByName(name string) (Store, bool) {
	store, found := r.current.Load().byName[name]
	return store, found
}

// ByAPIKey finds the store that an X-API-Key header picks.
func (r *Ring) ByAPIKey(key string) (Store, bool) {
	store, found := r.current.Load().byKey[key]
	return store, found
}
