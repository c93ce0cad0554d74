package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

// ErrNoStores means that no credentials were given at all.
var ErrNoStores = errors.New("no store is configured: set ALLSCALE_API_KEY and ALLSCALE_API_SECRET, or STORES_FILE")

// Keys reads every store and secret. With ErrNoStores, the admin token is still set.
func (c Credentials) Keys() (keys keyring.Keys, err error) {
	if keys.AdminToken, err = valueOrFile("ADMIN_TOKEN", c.AdminToken, c.AdminTokenFile); err != nil {
		return keyring.Keys{}, err
	}
	if keys.Stores, err = c.defaultStore(); err != nil {
		return keyring.Keys{}, err
	}
	if c.StoresFile != "" {
		file := storesFile{path: c.StoresFile, signedResponses: c.AllscaleSignedResponses, stores: keys.Stores}
		if err := file.read(); err != nil {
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
	previous, previousErr := valueOrFile("ALLSCALE_API_SECRET_PREVIOUS", c.AllscaleAPISecretPrevious, c.AllscaleAPISecretPreviousFile)
	// Emptying the file is how a mounted Secret ends a rotation.
	if errors.Is(previousErr, errBlank) {
		previousErr = nil
	}
	switch err := errors.Join(keyErr, currentErr, previousErr); {
	case err != nil:
		return nil, err
	case !key.IsSet() && !current.IsSet() && !previous.IsSet():
		return nil, nil
	case !current.IsSet():
		return nil, errors.New("ALLSCALE_API_SECRET is missing or blank")
	case !key.IsSet():
		return nil, errors.New("ALLSCALE_API_KEY is missing or blank")
	}
	store := keyring.Store{
		Name: keyring.DefaultStore, APIKey: key, Secret: current, Previous: previous, SignedResponses: c.AllscaleSignedResponses,
	}
	if slices.ContainsFunc(store.Secrets(), key.Equal) {
		return nil, errors.New("ALLSCALE_API_SECRET equals ALLSCALE_API_KEY, which is sent in the clear with every webhook")
	}
	return []keyring.Store{store}, nil
}
