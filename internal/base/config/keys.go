package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// ErrNoStores means that no credentials were given at all.
var ErrNoStores = errors.New("no store is configured: set ALLSCALE_API_KEY and ALLSCALE_API_SECRET, or STORES_FILE")

// Keys reads everything that a reload can change: stores, tokens, notification URLs and destinations.
func (s Service) Keys() (keys keyring.Keys, err error) {
	keys, err = s.Credentials.Keys()
	if err != nil {
		return keys, err
	}
	keys.NotifyURL, keys.HeartbeatURL, err = s.urls()
	if err != nil {
		return keys, err
	}
	keys.APIToken, err = s.apiToken(keys.Stores)
	if err == nil {
		keys.Destinations, err = s.destinations(keys.Stores)
	}
	return keys, err
}

// Keys reads every store and secret. With ErrNoStores, the console's tokens are still set.
func (c Credentials) Keys() (keys keyring.Keys, err error) {
	keys.AdminToken, err = valueOrFile("ADMIN_TOKEN", c.AdminToken, c.AdminTokenFile)
	if err != nil {
		return keyring.Keys{}, err
	}
	keys.OperatorToken, err = valueOrFile("OPERATOR_TOKEN", c.OperatorToken, c.OperatorTokenFile)
	if err != nil {
		return keyring.Keys{}, err
	}
	if keys.OperatorToken.IsSet() && keys.OperatorToken.Equal(keys.AdminToken) {
		return keyring.Keys{}, errors.New("OPERATOR_TOKEN equals ADMIN_TOKEN, whose holders are meant only to read: choose another")
	}
	keys.Stores, err = c.defaultStore()
	if err != nil {
		return keyring.Keys{}, err
	}
	if c.StoresFile != "" {
		file := storesFile{yamlFile: yamlFile{c.StoresFile, "ALLSCALE_"}, signedResponses: c.AllscaleSignedResponses, stores: keys.Stores}
		if err := file.read("stores", 1, file.add); err != nil {
			return keyring.Keys{}, fmt.Errorf("STORES_FILE %s: %w", c.StoresFile, err)
		}
		keys.Stores = file.stores
	}
	if len(keys.Stores) == 0 {
		return keys, ErrNoStores
	}
	return keys, nil
}

func (c Credentials) defaultStore() ([]keyring.Store, error) {
	key, keyErr := valueOrFile("ALLSCALE_API_KEY", c.AllscaleAPIKey, c.AllscaleAPIKeyFile)
	current, currentErr := valueOrFile("ALLSCALE_API_SECRET", c.AllscaleAPISecret, c.AllscaleAPISecretFile)
	previousKey, previousKeyErr := previousValue("ALLSCALE_API_KEY_PREVIOUS", c.AllscaleAPIKeyPrevious, c.AllscaleAPIKeyPreviousFile)
	previous, previousErr := previousValue("ALLSCALE_API_SECRET_PREVIOUS", c.AllscaleAPISecretPrevious, c.AllscaleAPISecretPreviousFile)
	switch err := errors.Join(keyErr, currentErr, previousKeyErr, previousErr); {
	case err != nil:
		return nil, err
	case !key.IsSet() && !current.IsSet() && !previousKey.IsSet() && !previous.IsSet():
		return nil, nil
	case !current.IsSet():
		return nil, errors.New("ALLSCALE_API_SECRET is missing or blank")
	case !key.IsSet():
		return nil, errors.New("ALLSCALE_API_KEY is missing or blank")
	}
	store := keyring.Store{
		Name: keyring.DefaultStore, APIKey: key, Secret: current, PreviousKey: previousKey, Previous: previous,
		SignedResponses: c.AllscaleSignedResponses,
	}
	if overlap(store.Secrets(), store.APIKeys()) {
		return nil, errors.New("ALLSCALE_API_SECRET equals ALLSCALE_API_KEY, which is sent in the clear with every webhook")
	}
	return []keyring.Store{store}, nil
}

// previousValue reads a _PREVIOUS setting. A blank value is no error, since emptying the file is how a mounted
// Kubernetes Secret ends a rotation.
func previousValue(name string, value secret.Text, path string) (secret.Text, error) {
	value, err := valueOrFile(name, value, path)
	if errors.Is(err, errBlank) {
		err = nil
	}
	return value, err
}

func overlap(some, others []secret.Text) bool {
	return slices.ContainsFunc(some, func(s secret.Text) bool { return slices.ContainsFunc(others, s.Equal) })
}
