-- The one definition of an event, for SQL, pull and push.
--
-- Each half of the UNION ALL reads one table, and looks up everything else in subqueries. Only in that form does
-- Postgres page through the view by merging two index scans.
CREATE VIEW allscale.feed AS
SELECT seq,
    -- The id is made from the payment's rank among those of its checkout. Only that rank is the same for a recovered
    -- payment, for its late webhook, and after a restore.
    allscale.event_id_start(checkout_intent_id) || right(allscale.event_id(store, 'payment:' || (
        SELECT count(*) FROM allscale.payments earlier
        WHERE earlier.checkout_intent_id = p.checkout_intent_id AND earlier.store || '' = p.store AND earlier.seq + 0 < p.seq
    ) + (
        SELECT count(*) FROM allscale.deleted_payments gone
        WHERE (gone.checkout_intent_id, gone.store) = (p.checkout_intent_id, p.store) AND gone.seq < p.seq
          AND (SELECT seq FROM allscale.payments WHERE seq = gone.seq) IS NULL -- a row that was put back is counted above
    ) || ':' || checkout_intent_id), 24) AS id,
    'payment.received' AS type, store, received_at AS created_at,
    coalesce((SELECT order_id FROM allscale.payment_matches WHERE seq = p.seq), order_id) AS order_id,
    checkout_intent_id,
    (SELECT row_to_json(data) FROM (
        SELECT p.seq, p.store, p.webhook_id, p.transaction_id, p.checkout_intent_id, coalesce(m.order_id, p.order_id) AS order_id,
            p.user_id, p.user_name, p.amount_cents, p.currency, p.currency_symbol, p.amount_coins::text, p.coin_symbol,
            p.coin_contract_address, p.chain_id, p.tx_hash, p.tx_from, p.payment_method_type, p.extra_obj, p.warnings, p.source,
            allscale.rfc3339(p.received_at) AS received_at,
            json_build_object('amount', allscale.price_amount(p)::text, 'currency', allscale.price_currency(p)) AS price,
            allscale.is_test_chain(p.chain_id) AS test, coalesce(m.match, 'unregistered') AS match,
            CASE WHEN m.match <> 'unregistered' THEN (
                SELECT allscale.price_json(amount, r.currency) FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (p.checkout_intent_id, p.store)
            ) END AS expected,
            m.match IS NOT DISTINCT FROM 'matched' AND (
                EXISTS (SELECT FROM allscale.declines WHERE event_seq = p.seq OFFSET 0)
                OR EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = p.seq OFFSET 0)
            ) AS withdrawn
        FROM (SELECT) one LEFT JOIN allscale.payment_matches m ON m.seq = p.seq
    ) data) AS data
FROM allscale.payments p
UNION ALL
SELECT seq, id, type, store, created_at, order_id, checkout_intent_id,
    CASE type WHEN 'payment.matched' THEN (data::jsonb || coalesce((
        SELECT jsonb_build_object('user_id', user_id, 'user_name', user_name, 'tx_from', tx_from, 'extra_obj', extra_obj)
        FROM allscale.payments WHERE seq = (e.data ->> 'seq')::bigint
    ), '{}') || jsonb_build_object('withdrawn',
        EXISTS (SELECT FROM allscale.declines WHERE event_seq = e.seq OFFSET 0)
        OR EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = (e.data ->> 'seq')::bigint OFFSET 0)
    ))::json ELSE data END
FROM allscale.other_events e;

CREATE VIEW allscale.events AS SELECT seq, id, type, store, created_at, data::jsonb FROM allscale.feed;

COMMENT ON VIEW allscale.events IS 'Everything that a shop should hear of, in commit order.';
COMMENT ON COLUMN allscale.events.seq IS 'Grows in commit order across all types, so WHERE seq > $last ORDER BY seq misses no event. It may have gaps.';
COMMENT ON COLUMN allscale.events.id IS 'What a shop deduplicates on. It is the same on every retry and replay, and after a restore.';
COMMENT ON COLUMN allscale.events.type IS 'payment.received, checkout.underpaid, payout.claimed and so on.';
COMMENT ON COLUMN allscale.events.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.events.created_at IS 'When the receiver first had it. Not in commit order.';
COMMENT ON COLUMN allscale.events.data IS 'The payment, checkout or payout. Amounts are strings.';

COMMENT ON VIEW allscale.feed IS 'The events as the receiver reads them: with data as text, which is quicker, and with what it filters on.';
COMMENT ON COLUMN allscale.feed.seq IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.id IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.type IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.store IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.created_at IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.data IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.order_id IS 'The order, or a payout''s reference.';
COMMENT ON COLUMN allscale.feed.checkout_intent_id IS 'AllScale''s checkout intent, or a payout''s claim link.';
