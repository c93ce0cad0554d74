-- Adds an event to the feed, and returns its seq. If the feed already has that id, it adds nothing and
-- returns NULL. Every event but payment.received comes this way: that one is its row in payments.
CREATE FUNCTION allscale.publish_event(
    event_id text, event_type text, store_name text, happened_at timestamptz, its_order text, intent text, its_data json
) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    new_seq bigint;
BEGIN
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT allscale.draw_seq(), event_id, event_type, store_name, happened_at, its_order, intent, its_data
    WHERE NOT EXISTS (SELECT FROM allscale.other_events WHERE id = event_id)
    ON CONFLICT (id) DO NOTHING
    RETURNING seq INTO new_seq;
    IF FOUND THEN
        PERFORM allscale.announce(payments => false);
        PERFORM allscale.commit_durably();
    END IF;
    RETURN new_seq;
END $$;

-- A payout's event id is made of the fields by which judge_claim_link recognises one that is sent again.
CREATE FUNCTION allscale.publish_payout(e allscale.claim_link_events) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.publish_event(
        allscale.event_id(e.store, format('payout:%s:%s:%s:%s', data.occurred_at, octet_length(e.event), e.event, e.claim_link_id)),
        'payout.' || e.event, e.store, e.received_at, e.reference_id, e.claim_link_id, row_to_json(data))
    FROM (
        SELECT e.seq, e.store, e.webhook_id, e.event, e.claim_link_id, e.reference_id, allscale.rfc3339(e.occurred_at) AS occurred_at,
            e.amount::text, e.token_symbol, e.claim_tx_hash, e.refund_tx_hash, e.warnings, allscale.rfc3339(e.received_at) AS received_at
    ) data;
END $$;

-- A checkout has each type of event at most once.
CREATE FUNCTION allscale.publish_status(i allscale.checkout_intents, event_type text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.publish_event(
        allscale.event_id(i.store, event_type || ':' || i.checkout_intent_id),
        event_type, i.store, now(), data.order_id, i.checkout_intent_id, row_to_json(data))
    FROM (
        SELECT i.store, i.checkout_intent_id,
            coalesce((SELECT order_id FROM allscale.registration_of(i.store, i.checkout_intent_id)), i.order_id) AS order_id,
            i.status, i.status_name, i.amount_coins::text, i.coin_symbol,
            i.actual_paid_amount::text, i.service_fee_amount::text, i.net_income_amount::text
    ) data;
END $$;

REVOKE ALL ON FUNCTION allscale.publish_event, allscale.publish_payout, allscale.publish_status FROM PUBLIC;
