package backoffice

import "time"

// Intent is a row of allscale.checkout_intents.
type Intent struct {
	IntentKey
	Status           *int32     `json:"status"`
	StatusName       *string    `json:"status_name"`
	OrderID          *string    `json:"order_id"`
	AmountCoins      *string    `json:"amount_coins"`
	CoinSymbol       *string    `json:"coin_symbol"`
	ActualPaidAmount *string    `json:"actual_paid_amount"`
	ServiceFeeAmount *string    `json:"service_fee_amount"`
	NetIncomeAmount  *string    `json:"net_income_amount"`
	CheckedAt        *time.Time `json:"checked_at"`
	ConfirmedAt      *time.Time `json:"confirmed_at"`
	NextCheckAt      *time.Time `json:"next_check_at"`
	EndReason        *string    `json:"end_reason"`
	LastError        *string    `json:"last_error"`
}

// IntentKey orders intents for paging.
type IntentKey struct {
	WatchedAt        time.Time `json:"watched_at"`
	CheckoutIntentID string    `json:"checkout_intent_id"`
	Store            string    `json:"store"`
}

// intentSet names some checkouts, in two parallel lists: Intents[i] belongs to Stores[i].
type intentSet struct{ Intents, Stores []string }

// IntentList lists the watched checkouts. A checkout's registered order takes precedence over the order that AllScale
// reports, as in events. The outer query looks the registered order up, so that a skipped row costs little.
var IntentList = List[Intent]{byTime: true, at: func(i Intent) Position { return Position{Intent: i.IntentKey} }, fetch: queried[Intent](`
	SELECT watched_at, checkout_intent_id, store, status, status_name,
	       coalesce((SELECT r.order_id FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (page.checkout_intent_id, page.store)), order_id) AS order_id,
	       amount_coins::text, coin_symbol, actual_paid_amount::text, service_fee_amount::text, net_income_amount::text,
	       checked_at, confirmed_at, next_check_at, end_reason, last_error
	FROM (
		SELECT * FROM allscale.checkout_intents i
		WHERE (watched_at, checkout_intent_id, store) > (@after_at, @after_intent, @after_store)
		  AND (@before_at::timestamptz IS NULL OR (watched_at, checkout_intent_id, store) < (@before_at, @before_intent, @before_store))
		  AND (@floor_at::timestamptz IS NULL OR (watched_at, checkout_intent_id, store) >= (@floor_at, @floor_intent, @floor_store))
		  AND (@intents::text[] IS NULL OR checkout_intent_id = ANY (@intents)
		       AND (checkout_intent_id, store) IN (SELECT * FROM unnest(@intents::text[], @stores::text[])))
		  AND (@store = '' OR store = @store)
		  AND (@order = '' OR @order = coalesce(
		       (SELECT r.order_id FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (i.checkout_intent_id, i.store)), order_id))
		  AND (@intent = '' OR checkout_intent_id = @intent)
		  AND (@since::timestamptz IS NULL OR watched_at >= @since)
		  AND (@until::timestamptz IS NULL OR watched_at < @until)
		  AND (@coin = '' OR upper(coin_symbol COLLATE "C") = upper(@coin COLLATE "C"))
		  AND (@status = 0 OR status = @status)
		ORDER BY CASE WHEN @newest_first THEN watched_at END DESC,
		         CASE WHEN @newest_first THEN checkout_intent_id END DESC,
		         CASE WHEN @newest_first THEN store END DESC,
		         CASE WHEN NOT @newest_first THEN watched_at END,
		         CASE WHEN NOT @newest_first THEN checkout_intent_id END,
		         CASE WHEN NOT @newest_first THEN store END
		OFFSET @skip LIMIT @limit
	) page`)}
