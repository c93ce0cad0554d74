package config

import (
	"bytes"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

// Reloader returns the current settings. It is not safe for concurrent use.
type Reloader func() (Service, error)

// NewReloader returns a Reloader that caches the result of parse until the file at dotenvPath changes, since parsing
// takes milliseconds.
func NewReloader(dotenvPath string, parse func() (Service, error)) Reloader {
	var last *Service
	var parsedWith []byte
	return func() (Service, error) {
		dotenv, _ := os.ReadFile(dotenvPath) // if it cannot be read, parse says why
		if last != nil && bytes.Equal(dotenv, parsedWith) {
			return *last, nil
		}
		last = nil
		settings, err := parse()
		if err != nil {
			return Service{}, err
		}
		last = &settings
		parsedWith = dotenv
		return settings, nil
	}
}

// Keys reads the stores and secrets that the current settings name.
func (current Reloader) Keys() (keyring.Keys, error) {
	settings, err := current()
	if err != nil {
		return keyring.Keys{}, err
	}
	return settings.Keys()
}
