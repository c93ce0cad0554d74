// Package backoffice answers people's questions: lists, search, a checkout's
// story and the books. Queries only reads. Upkeep writes the two digests that
// make it quick, and nothing else.
package backoffice

import "github.com/allscalereceiver/allscale-receiver/internal/store"

// Queries is safe for concurrent use.
type Queries struct{ db *store.DB }

// New asks nothing of the database.
func New(db *store.DB) *Queries { return &Queries{db} }

// Upkeep follows the payments in the background, to keep the daily totals and the search index.
type Upkeep struct{ db *store.DB }

// NewUpkeep asks nothing of the database.
func NewUpkeep(db *store.DB) *Upkeep { return &Upkeep{db} }
