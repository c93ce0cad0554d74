package backoffice

import "github.com/allscalereceiver/allscale-receiver/internal/store/feed"

// EventList lists the feed's events. For a payout, a filter's OrderID selects by reference, and its IntentID by claim
// link.
var EventList = List[feed.Event]{at: func(e feed.Event) Position { return Position{Seq: e.Seq} }, fetch: queried[feed.Event](`
	SELECT id, seq, type, created_at, store, data FROM allscale.feed
	WHERE seq > @after
	  AND (@store = '' OR store = @store)
	  AND (@order = '' OR order_id = @order)
	  AND (@intent = '' OR checkout_intent_id = @intent)
	  AND (@since::timestamptz IS NULL OR created_at >= @since)
	  AND (@until::timestamptz IS NULL OR created_at < @until)
	ORDER BY CASE WHEN @newest_first THEN seq END DESC, CASE WHEN NOT @newest_first THEN seq END
	OFFSET @skip LIMIT @limit`)}
