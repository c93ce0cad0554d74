package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// ClaimLinkEvent is a row of allscale.claim_link_events.
type ClaimLinkEvent struct {
	Seq          int64      `json:"seq"`
	Store        string     `json:"store"`
	WebhookID    string     `json:"webhook_id"`
	Event        string     `json:"event"`
	ClaimLinkID  string     `json:"claim_link_id"`
	ReferenceID  *string    `json:"reference_id"`
	OccurredAt   *time.Time `json:"occurred_at"`
	Amount       *string    `json:"amount"`
	TokenSymbol  *string    `json:"token_symbol"`
	ClaimTxHash  *string    `json:"claim_tx_hash"`
	RefundTxHash *string    `json:"refund_tx_hash"`
	Warnings     []string   `json:"warnings"`
	ReceivedAt   time.Time  `json:"received_at"`
}

const selectClaimLinkEvents = `
	SELECT seq, store, webhook_id, event, claim_link_id, reference_id, occurred_at,
	       amount::text, token_symbol, claim_tx_hash, refund_tx_hash, warnings, received_at
	FROM allscale.claim_link_events `

// ClaimLinkEvent returns one event, or ErrNotFound.
func (db *DB) ClaimLinkEvent(ctx context.Context, seq int64) (ClaimLinkEvent, error) {
	return only[ClaimLinkEvent](ctx, db, selectClaimLinkEvents+`WHERE seq = @seq`, pgx.NamedArgs{"seq": seq})
}
