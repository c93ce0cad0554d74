package backoffice

import (
	"context"
	"time"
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

// PayoutList lists allscale.claim_link_events. A filter's OrderID selects by reference, and its IntentID by claim link.
var PayoutList = List[ClaimLinkEvent]{at: func(e ClaimLinkEvent) Position { return Position{Seq: e.Seq} }, fetch: queried[ClaimLinkEvent](`
	SELECT seq, store, webhook_id, event, claim_link_id, reference_id, occurred_at,
	       amount::text, token_symbol, claim_tx_hash, refund_tx_hash, warnings, received_at
	FROM allscale.claim_link_events
	WHERE seq > @after
	  AND (@before::bigint IS NULL OR seq < @before)
	  AND (@floor::bigint IS NULL OR seq >= @floor)
	  AND (@seqs::bigint[] IS NULL OR seq = ANY (ARRAY(SELECT unnest(@seqs::bigint[]))))
	  AND (@store = '' OR store = @store)
	  AND (@since::timestamptz IS NULL OR received_at >= @since)
	  AND (@until::timestamptz IS NULL OR received_at < @until)
	  AND (@order = '' OR reference_id = @order)
	  AND (@intent = '' OR claim_link_id = @intent)
	  AND (@coin = '' OR upper(token_symbol COLLATE "C") = upper(@coin COLLATE "C"))
	ORDER BY CASE WHEN @newest_first THEN seq END DESC, CASE WHEN NOT @newest_first THEN seq END
	OFFSET @skip LIMIT @limit`)}

// ClaimLinkEvent returns one event, or store.ErrNotFound.
func (q *Queries) ClaimLinkEvent(ctx context.Context, seq int64) (ClaimLinkEvent, error) {
	return PayoutList.bySeq(ctx, q, seq)
}
