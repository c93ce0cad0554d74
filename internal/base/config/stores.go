package config

import (
	"cmp"
	"errors"
	"fmt"

	"go.yaml.in/yaml/v3"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

var (
	storeKeys = []string{
		"name", "api_key", "api_secret", "api_key_previous", "api_secret_previous", "signed_responses", "api_token",
		"api_key_file", "api_secret_file", "api_key_previous_file", "api_secret_previous_file", "api_token_file",
	}
)

type storesFile struct {
	yamlFile
	signedResponses bool
	stores          []keyring.Store
}

func (f *storesFile) add(node *yaml.Node) error {
	values, err := mapping(node, storeKeys)
	if err != nil {
		return err
	}
	store := keyring.Store{SignedResponses: f.signedResponses}
	store.Name, err = readName(node, values, "store")
	if err != nil {
		return err
	}
	if signed := values["signed_responses"]; signed != nil && signed.Decode(&store.SignedResponses) != nil {
		return at(signed, errors.New("signed_responses must be true or false"))
	}
	store.APIKey, err = f.secret(node, values, "api_key")
	if err != nil {
		return err
	}
	store.Secret, err = f.secret(node, values, "api_secret")
	if err != nil {
		return err
	}
	store.PreviousKey, err = f.secret(node, values, "api_key_previous")
	if err != nil && !errors.Is(err, errBlank) {
		return err
	}
	store.Previous, err = f.secret(node, values, "api_secret_previous")
	if err != nil && !errors.Is(err, errBlank) {
		return err
	}
	if given := cmp.Or(values["api_token"], values["api_token_file"]); given != nil {
		store.APIToken, err = f.secret(node, values, "api_token")
		if err != nil {
			return err
		}
		if err := checkToken("api_token", store.APIToken); err != nil {
			return at(given, err)
		}
	}
	if key, err := f.clash(store); err != nil {
		return at(cmp.Or(values[key], node), err)
	}
	f.stores = append(f.stores, store)
	return nil
}

// clash checks that store's secrets differ from its API keys, and that it shares no name or credential with an earlier
// store. With an error, it returns the YAML key at fault.
func (f *storesFile) clash(store keyring.Store) (string, error) {
	if overlap(store.Secrets(), store.APIKeys()) {
		return "api_secret", errors.New("a secret equals api_key, which is sent in the clear with every webhook")
	}
	for _, other := range f.stores {
		switch {
		case other.Name == store.Name:
			return "name", fmt.Errorf("the name %s is used twice", store.Name)
		case overlap(store.APIKeys(), other.APIKeys()):
			return "api_key", fmt.Errorf("this api_key is already that of store %s", other.Name)
		// X-API-Key is not signed, so with a shared secret one store's webhook could be replayed as the other's
		// payment.
		case overlap(store.Secrets(), other.Secrets()):
			return "api_secret", fmt.Errorf("a secret is shared with store %s; each store needs its own", other.Name)
		case store.APIToken.IsSet() && store.APIToken.Equal(other.APIToken):
			return "api_token", fmt.Errorf("this api_token is already that of store %s", other.Name)
		}
	}
	return "", nil
}
