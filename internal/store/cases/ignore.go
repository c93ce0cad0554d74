package cases

import (
	"context"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Ignore stops cases of the given kinds from opening, in the whole database, and lets all other kinds open.
func (r *Reviewer) Ignore(ctx context.Context, kinds []store.CaseKind) error {
	_, err := r.db.General.Exec(ctx, `SELECT allscale.ignore_cases(coalesce(@kinds::text[], '{}'))`, store.Args{"kinds": kinds})
	return err
}
