-- +goose Up

-- Every event but a payment's gets its seq from one function, and only where no shop can hold the lock.

-- BEGIN COPY OF functions/draw_seq.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.set_high_water(seen_payment bigint, seen_payout bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('allscale.seen_payment', seen_payment::text, true), set_config('allscale.seen_payout', seen_payout::text, true);
END $$;

CREATE OR REPLACE FUNCTION allscale.is_next_seq(seen_payment bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    drawn bigint := pg_sequence_last_value('allscale.payments_seq_seq');
BEGIN
    RETURN (allscale.is_whole() AND drawn >= seen_payment
        AND drawn = (SELECT seq FROM allscale.payments ORDER BY seq DESC LIMIT 1)
        AND pg_sequence_last_value('allscale.deliveries_id_seq') >= (SELECT id FROM allscale.deliveries ORDER BY id DESC LIMIT 1)) IS TRUE;
END $$;

CREATE OR REPLACE FUNCTION allscale.take_ordering_lock(
    seen_payment bigint DEFAULT coalesce(nullif(current_setting('allscale.seen_payment', true), ''), '0')::bigint,
    seen_payout  bigint DEFAULT coalesce(nullif(current_setting('allscale.seen_payout', true), ''), '0')::bigint
) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock()), set_config('allscale.ordering_lock', 'held', true);
    IF NOT allscale.is_next_seq(seen_payment) THEN
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
    END IF;
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION allscale.draw_seq() RETURNS bigint
LANGUAGE sql AS $$
    SELECT CASE WHEN current_setting('allscale.ordering_lock', true) = 'held' OR allscale.take_ordering_lock()
        THEN nextval('allscale.payments_seq_seq') END
$$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/publish_event.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.publish_event(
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

CREATE OR REPLACE FUNCTION allscale.publish_payout(e allscale.claim_link_events) RETURNS void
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

CREATE OR REPLACE FUNCTION allscale.publish_status(i allscale.checkout_intents, event_type text) RETURNS void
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
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/follow_checkout.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.review_checkout(i allscale.checkout_intents, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    subject     text := i.store || ':' || i.checkout_intent_id;
    is_paid     boolean := payment_seq IS NOT NULL;
    in_review   boolean := i.status = allscale.status_code('PENDING_MANUAL_OPERATION');
    confirmed   boolean := i.status = allscale.status_code('CONFIRMED');
    sent_back   boolean := i.status IN (allscale.status_code('REJECTED'), allscale.status_code('UNDERPAID'));
    stranded    boolean := allscale.ended_unpaid(i.status) AND NOT sent_back OR i.end_reason = 'gave_up';
    money_moved boolean := i.actual_paid_amount > 0 OR EXISTS (
        SELECT FROM allscale.checkout_statuses
        WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) AND status IN (
            allscale.status_code('TEMP_WALLET_RECEIVED'), allscale.status_code('PENDING_MANUAL_OPERATION'),
            allscale.status_code('SEND_BACK'), allscale.status_code('ON_CHAIN'), allscale.status_code('CONFIRMED')));
BEGIN
    PERFORM allscale.open_case(kind, subject, i.store, i.order_id, i.checkout_intent_id, payment_seq)
    FROM (VALUES
        ('in_review', in_review),
        ('funds_held', stranded AND money_moved AND NOT is_paid),
        ('overpaid', confirmed AND i.actual_paid_amount > i.amount_coins * 1.01),
        ('conflict', i.end_reason = 'conflict' OR allscale.ended_unpaid(i.status) AND is_paid)
    ) kinds (kind, applies) WHERE applies;

    IF NOT in_review THEN
        PERFORM allscale.end_case('in_review', subject, 'moved_on');
    END IF;
    IF is_paid THEN
        PERFORM allscale.end_case('funds_held', subject, 'confirmed');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.follow_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    unanswered boolean := NEW.end_reason IN ('gave_up', 'not_found');
    event_type text := 'checkout.' || CASE
        WHEN NEW.status = allscale.status_code('REJECTED') THEN 'rejected'
        WHEN NEW.status = allscale.status_code('UNDERPAID') THEN 'underpaid'
        WHEN NEW.status = allscale.status_code('CANCELED') THEN 'canceled'
        WHEN NEW.status = allscale.status_code('TIMEOUT') THEN 'expired'
        WHEN allscale.ended_unpaid(NEW.status) THEN 'failed'
        WHEN unanswered THEN NEW.end_reason
        WHEN NEW.status = allscale.status_code('PENDING_MANUAL_OPERATION') THEN 'in_review' END;
    paid record;
BEGIN
    IF OLD.end_reason IS NOT NULL AND NEW.end_reason IS NULL AND (NEW.status, NEW.checked_at) IS NOT DISTINCT FROM (OLD.status, OLD.checked_at) THEN
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL THEN
        PERFORM allscale.take_ordering_lock();
    END IF;
    SELECT seq, received_at INTO paid FROM allscale.payments_of(NEW.store, NEW.checkout_intent_id) ORDER BY seq LIMIT 1;

    IF allscale.ended_unpaid(NEW.status) AND paid.seq IS NOT NULL AND (
        event_type IN ('checkout.underpaid', 'checkout.canceled', 'checkout.expired') OR EXISTS (
            SELECT FROM allscale.checkout_statuses
            WHERE (checkout_intent_id, store, status) = (NEW.checkout_intent_id, NEW.store, NEW.status) AND seen_at < paid.received_at)
    ) THEN
        UPDATE allscale.checkout_intents SET status = allscale.status_code('CONFIRMED'), confirmed_at = coalesce(confirmed_at, now())
        WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store);
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL AND (unanswered AND paid.seq IS NOT NULL) IS NOT TRUE THEN
        PERFORM allscale.publish_status(NEW, event_type);
    END IF;
    PERFORM allscale.review_checkout(NEW, paid.seq);
    RETURN NULL;
END $$;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.set_high_water', 'allscale.is_next_seq', 'allscale.take_ordering_lock', 'allscale.draw_seq', 'allscale.publish_event');
