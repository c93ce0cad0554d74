// Package backoffice answers people's questions: lists, search, a checkout's history and the accounts. Queries only
// reads. Upkeep writes the daily totals and the search index, which make Queries quick, and nothing else.
package backoffice

import "github.com/allscalereceiver/allscale-receiver/internal/store"

// Queries runs the back office's read-only queries. It is safe for concurrent use.
type Queries struct{ db *store.DB }

// New returns a Queries that uses db.
func New(db *store.DB) *Queries { return &Queries{db} }

// Upkeep follows the payments in the background, to keep the daily totals and the search index.
type Upkeep struct{ db *store.DB }

// NewUpkeep returns an Upkeep that uses db.
func NewUpkeep(db *store.DB) *Upkeep { return &Upkeep{db} }
