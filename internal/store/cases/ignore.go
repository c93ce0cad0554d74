package cases

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Vote is what one replica has in IGNORE_CASES. A kind of case is ignored only if every running replica's vote has it.
type Vote struct {
	Replica string
	Kinds   []store.CaseKind
	// IdleInterval is how long the replica may sleep between two calls of VoteToIgnore.
	IdleInterval time.Duration
}

// VoteToIgnore casts or renews a vote. A vote expires, so a replica calls it on every turn. Most calls write nothing.
func (r *Reviewer) VoteToIgnore(ctx context.Context, vote Vote) error {
	_, err := r.db.General.Exec(ctx, `SELECT allscale.vote_to_ignore(@replica, coalesce(@kinds::text[], '{}'), @idle::interval)`,
		store.Args{"replica": vote.Replica, "kinds": vote.Kinds, "idle": vote.IdleInterval})
	return err
}

// WithdrawVote ends the vote of a replica that stops.
func (r *Reviewer) WithdrawVote(ctx context.Context, vote Vote) error {
	_, err := r.db.General.Exec(ctx, `SELECT allscale.withdraw_vote(@replica)`, store.Args{"replica": vote.Replica})
	return err
}
