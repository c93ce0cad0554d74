package store

import (
	"errors"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
)

// ErrNoDatabase means that DATABASE_URL is not set.
var ErrNoDatabase = errors.New("DATABASE_URL is not set")

// FromSettings checks the setting, and does not connect.
func FromSettings(settings config.Database, m *metrics.Metrics) (*DB, error) {
	url, err := settings.URL()
	if err != nil {
		return nil, err
	}
	if !url.IsSet() {
		return nil, ErrNoDatabase
	}
	return Open(url, m)
}
