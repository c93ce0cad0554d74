// Package migrations embeds the SQL that builds the allscale schema. It is history:
// read today's tables and rules in internal/store/schema.
//
// A released migration is never edited, and a new one must leave the previous
// release working, because both run during a rolling upgrade.
package migrations

import "embed"

// FS holds the migrations in goose's format.
//
//go:embed *.sql
var FS embed.FS
