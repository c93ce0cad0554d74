// Package migrations embeds the SQL that builds the allscale schema. It is history:
// read today's tables and rules in internal/store/schema, and change them there.
//
// `make generate` copies those files into the migrations that are not yet released. The released ones are
// listed in released.sum, and never change. A new one must leave every release working, since an old
// and a new binary run side by side during a rolling upgrade.
package migrations

import "embed"

// FS holds the migrations in goose's format.
//
//go:embed *.sql
var FS embed.FS
