-- +goose Up

-- Every event but a payment's gets its seq from one function, and only where no shop can hold the lock.
-- A watch goes on until the API has confirmed its payment, and survives a clock that was set wrong.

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

-- BEGIN COPY OF functions/clock.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.is_far_ahead(moment timestamptz) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT moment > now() + interval '5 minutes'
$$;

CREATE OR REPLACE FUNCTION allscale.time_since(moment timestamptz) RETURNS interval
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN allscale.is_far_ahead(moment) THEN moment - now() WHEN moment > now() THEN '0' ELSE now() - moment END
$$;

CREATE OR REPLACE FUNCTION allscale.is_watch_ahead(i allscale.checkout_intents) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.is_far_ahead(greatest(
        i.watched_at, i.checked_at, i.confirmed_at,
        i.next_check_at - greatest(interval '1 hour', (now() - i.watched_at) / 2)))
$$;

CREATE OR REPLACE FUNCTION allscale.mend_future_times() RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    sample  constant integer := 100;
    at_once constant integer := 5000;
    more    boolean := false;
BEGIN
    SET LOCAL synchronous_commit = off;

    IF EXISTS (
        SELECT FROM (SELECT i FROM allscale.checkout_intents i WHERE next_check_at IS NOT NULL ORDER BY next_check_at DESC LIMIT sample) latest
        WHERE allscale.is_watch_ahead(latest.i)
    ) THEN
        UPDATE allscale.checkout_intents SET
            next_check_at = now(),
            watched_at    = least(watched_at, now()),
            checked_at    = CASE WHEN checked_at > now() THEN now() ELSE checked_at END,
            confirmed_at  = CASE WHEN confirmed_at > now() THEN now() ELSE confirmed_at END
        WHERE (checkout_intent_id, store) IN (
            SELECT checkout_intent_id, store FROM allscale.checkout_intents i
            WHERE next_check_at IS NOT NULL AND allscale.is_watch_ahead(i)
            ORDER BY next_check_at LIMIT at_once FOR UPDATE SKIP LOCKED);
        more := FOUND;
    END IF;

    UPDATE allscale.parked_events SET next_attempt_at = now(), attempted_at = least(attempted_at, now())
    WHERE (destination, seq) IN (
        SELECT latest.destination, latest.seq FROM allscale.destinations d, LATERAL (
            SELECT * FROM allscale.parked_events WHERE destination = d.name AND next_attempt_at IS NOT NULL
            ORDER BY next_attempt_at DESC LIMIT sample
        ) latest, LATERAL (
            SELECT FROM allscale.parked_events
            WHERE (destination, seq) = (latest.destination, latest.seq) AND next_attempt_at IS NOT NULL
              AND allscale.is_far_ahead(greatest(latest.attempted_at, latest.next_attempt_at - interval '24 hours'))
            FOR UPDATE SKIP LOCKED
        ) free);
    more := more OR FOUND;

    UPDATE allscale.destinations SET held_until = now()
    WHERE name IN (SELECT name FROM allscale.destinations WHERE allscale.is_far_ahead(held_until) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.notices SET held_until = now()
    WHERE one IN (SELECT one FROM allscale.notices WHERE allscale.is_far_ahead(held_until) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.senders SET
        configured_at = least(configured_at, now()),
        heard_at      = least(heard_at, now()),
        expires_at    = CASE WHEN allscale.is_far_ahead(heard_at) THEN now() ELSE expires_at END
    WHERE id IN (SELECT id FROM allscale.senders WHERE allscale.is_far_ahead(greatest(configured_at, heard_at)) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.replicas SET heard_at = now(), expires_at = now() + (expires_at - heard_at)
    WHERE id IN (SELECT id FROM allscale.replicas WHERE allscale.is_far_ahead(heard_at) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.priced_stores SET since = now()
    WHERE store IN (SELECT store FROM allscale.priced_stores WHERE allscale.is_far_ahead(since) FOR UPDATE SKIP LOCKED);

    RETURN more;
END $$;

GRANT EXECUTE ON FUNCTION allscale.is_far_ahead, allscale.time_since, allscale.is_watch_ahead TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/ask_again.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.may_ask_again(i allscale.checkout_intents) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT i.end_reason IN ('not_found', 'gave_up')
        OR i.end_reason = 'final' AND allscale.ended_unpaid(i.status) AND i.next_check_at IS NULL
$$;

CREATE OR REPLACE FUNCTION allscale.asked_again(i allscale.checkout_intents, OUT watched_at timestamptz, OUT next_check_at timestamptz, OUT end_reason text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    ended_for  interval;
    last_asked timestamptz := CASE WHEN i.last_error IS NULL THEN least(i.checked_at, now()) ELSE now() END;
BEGIN
    IF i.end_reason <> 'final' THEN
        watched_at := now();
        next_check_at := now();
        RETURN;
    END IF;
    SELECT allscale.time_since(seen_at) INTO ended_for FROM allscale.checkout_statuses
    WHERE (checkout_intent_id, store, status) = (i.checkout_intent_id, i.store, i.status);
    watched_at := i.watched_at;
    next_check_at := greatest(now(), last_asked + least(greatest(ended_for / 10, interval '3 seconds'), interval '5 minutes'));
    end_reason := i.end_reason;
END $$;

GRANT EXECUTE ON FUNCTION allscale.may_ask_again TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/watch_intent.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.watch_intent(store text, checkout_intent_id text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (octet_length(store) BETWEEN 1 AND 64 AND octet_length(checkout_intent_id) BETWEEN 1 AND 1000
        AND btrim(checkout_intent_id) <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value
            USING MESSAGE = 'watch_intent needs a store name of 1 to 64 bytes and an intent id of 1 to 1000';
    END IF;
    INSERT INTO allscale.checkout_intents AS i (store, checkout_intent_id, next_check_at)
    VALUES (store, btrim(checkout_intent_id), now())
    ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE
    SET (watched_at, next_check_at, end_reason) = (SELECT * FROM allscale.asked_again(i))
    WHERE allscale.may_ask_again(i);
END $$;

COMMENT ON FUNCTION allscale.watch_intent IS 'Has the receiver follow a checkout through AllScale''s API. Calling it again does nothing, except have AllScale asked again about a checkout that ended unpaid or without an answer.';
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/checkout_cases.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.failed_after_payment(i allscale.checkout_intents, paid_at timestamptz) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT allscale.ended_unpaid(i.status)
       AND i.status NOT IN (allscale.status_code('UNDERPAID'), allscale.status_code('CANCELED'), allscale.status_code('TIMEOUT'))
       AND NOT EXISTS (
           SELECT FROM allscale.checkout_statuses
           WHERE (checkout_intent_id, store, status) = (i.checkout_intent_id, i.store, i.status) AND seen_at < paid_at)
$$;

CREATE OR REPLACE FUNCTION allscale.is_sent_back(status integer) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT status IN (allscale.status_code('REJECTED'), allscale.status_code('UNDERPAID'))
$$;

CREATE OR REPLACE FUNCTION allscale.holds_funds(i allscale.checkout_intents) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (allscale.ended_unpaid(i.status) AND NOT allscale.is_sent_back(i.status) OR i.end_reason = 'gave_up')
       AND (i.actual_paid_amount > 0 OR EXISTS (
           SELECT FROM allscale.checkout_statuses
           WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) AND status IN (
               allscale.status_code('TEMP_WALLET_RECEIVED'), allscale.status_code('PENDING_MANUAL_OPERATION'),
               allscale.status_code('SEND_BACK'), allscale.status_code('ON_CHAIN'), allscale.status_code('CONFIRMED'))));
END $$;

CREATE OR REPLACE FUNCTION allscale.is_overpaid(i allscale.checkout_intents) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT i.status = allscale.status_code('CONFIRMED') AND i.actual_paid_amount > i.amount_coins * 1.01
$$;

CREATE OR REPLACE FUNCTION allscale.open_conflict(store_name text, intent text, denial text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_subject text := store_name || ':' || intent;
BEGIN
    IF EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (its_subject, 'conflict') AND resolution IS NULL AND detail IS NULL) THEN
        RETURN;
    END IF;
    PERFORM allscale.open_case('conflict', its_subject, store_name, coalesce(i.order_id, p.order_id), intent, p.seq, detail => denial)
    FROM (SELECT * FROM allscale.payments_of(store_name, intent) ORDER BY seq LIMIT 1) p
    LEFT JOIN allscale.watch_of(store_name, intent) i ON true;
    IF denial IS NULL THEN
        UPDATE allscale.cases SET detail = NULL WHERE (subject, kind) = (its_subject, 'conflict') AND resolution IS NULL;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.deny_payment(store_name text, intent text, denial text, asked_ago interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    PERFORM allscale.watch_intent(store_name, intent); -- which locks the checkout's row
    IF NOT EXISTS (
        SELECT FROM allscale.watch_of(store_name, intent)
        WHERE checked_at BETWEEN now() - asked_ago AND clock_timestamp() AND end_reason IS NOT NULL
    ) THEN
        PERFORM allscale.open_conflict(store_name, intent, denial);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.release_held_funds(store_name text, intent text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_subject text := store_name || ':' || intent;
    held_since  timestamptz;
BEGIN
    SELECT opened_at INTO held_since FROM allscale.cases WHERE (subject, kind) = (its_subject, 'funds_held') AND resolution IS NULL;
    IF FOUND AND (
        WITH said AS (
            SELECT status, seen_at, nullif(lower(tx_hash), '') AS hash, status = allscale.status_code('CONFIRMED') AS confirmed
            FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (intent, store_name)
        ), held AS (
            SELECT hash FROM said WHERE hash IS NOT NULL AND NOT confirmed AND seen_at <= least(held_since, (
                SELECT min(seen_at) FROM said WHERE allscale.ended_unpaid(status) AND NOT allscale.is_sent_back(status)))
        ), arrived AS (
            SELECT lower(tx_hash COLLATE "C") AS hash FROM allscale.payments_of(store_name, intent)
            UNION ALL
            SELECT hash FROM said WHERE confirmed
        )
        SELECT EXISTS (SELECT FROM held JOIN arrived USING (hash))
            OR EXISTS (SELECT FROM said WHERE confirmed)
               AND NOT (EXISTS (TABLE held) AND EXISTS (SELECT FROM said WHERE allscale.ended_unpaid(status)))
    ) THEN
        PERFORM allscale.end_case('funds_held', its_subject, 'confirmed');
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.review_checkout(i allscale.checkout_intents, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    subject   text := i.store || ':' || i.checkout_intent_id;
    is_paid   boolean := payment_seq IS NOT NULL;
    in_review boolean := i.status = allscale.status_code('PENDING_MANUAL_OPERATION');
BEGIN
    PERFORM allscale.open_case(kind, subject, i.store, i.order_id, i.checkout_intent_id, payment_seq)
    FROM (VALUES
        ('in_review', in_review),
        ('funds_held', NOT is_paid AND allscale.holds_funds(i)),
        ('overpaid', allscale.is_overpaid(i))
    ) kinds (kind, applies) WHERE applies;

    IF i.end_reason = 'conflict' THEN
        PERFORM allscale.open_conflict(i.store, i.checkout_intent_id, NULL);
    ELSIF is_paid AND allscale.ended_unpaid(i.status) THEN
        PERFORM allscale.open_conflict(i.store, i.checkout_intent_id, 'the checkout is ' || coalesce(i.status_name, 'in status ' || i.status));
    END IF;

    IF NOT in_review THEN
        PERFORM allscale.end_case('in_review', subject, 'moved_on');
    END IF;
    IF is_paid THEN
        PERFORM allscale.release_held_funds(i.store, i.checkout_intent_id);
    END IF;
END $$;

GRANT EXECUTE ON FUNCTION allscale.is_sent_back, allscale.is_overpaid TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/follow_checkout.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.keep_asking(i allscale.checkout_intents, paid_for interval) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    due timestamptz := now() + least(greatest(paid_for / 4, interval '2 seconds'), interval '24 hours');
BEGIN
    IF paid_for >= interval '30 days' THEN
        RETURN;
    ELSIF i.end_reason IS NOT NULL THEN
        UPDATE allscale.checkout_intents SET next_check_at = due, end_reason = NULL
        WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store);
    ELSIF i.next_check_at > due THEN
        UPDATE allscale.checkout_intents SET next_check_at = due WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.follow_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    is_answer  boolean := NEW.checked_at IS DISTINCT FROM OLD.checked_at;
    confirms   boolean := is_answer AND NEW.status = allscale.status_code('CONFIRMED')
        AND (NEW.actual_paid_amount < NEW.amount_coins * 0.99) IS NOT TRUE;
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
    IF OLD.end_reason IS NOT NULL AND (NEW.end_reason <> OLD.end_reason) IS NOT TRUE
        AND NOT is_answer AND NEW.status IS NOT DISTINCT FROM OLD.status
    THEN
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL THEN
        PERFORM allscale.take_ordering_lock();
    END IF;
    SELECT seq, received_at INTO paid FROM allscale.payments_of(NEW.store, NEW.checkout_intent_id) ORDER BY seq LIMIT 1;

    IF paid.seq IS NOT NULL AND allscale.ended_unpaid(NEW.status) AND NOT allscale.failed_after_payment(NEW, paid.received_at) THEN
        UPDATE allscale.checkout_intents SET status = allscale.status_code('CONFIRMED'), confirmed_at = coalesce(confirmed_at, now())
        WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store);
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL AND (unanswered AND paid.seq IS NOT NULL) IS NOT TRUE THEN
        PERFORM allscale.publish_status(NEW, event_type);
    END IF;
    PERFORM allscale.review_checkout(NEW, paid.seq);

    IF paid.seq IS NULL OR NEW.end_reason = 'conflict' THEN
        RETURN NULL;
    ELSIF confirms THEN
        PERFORM allscale.end_case(kind, subject, 'confirmed') FROM allscale.cases
        WHERE (subject, kind) = (NEW.store || ':' || NEW.checkout_intent_id, 'conflict') AND detail IS NOT NULL;
    ELSE
        PERFORM allscale.keep_asking(NEW, allscale.time_since(paid.received_at));
    END IF;
    RETURN NULL;
END $$;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.set_high_water', 'allscale.is_next_seq', 'allscale.take_ordering_lock', 'allscale.draw_seq', 'allscale.publish_event');
SELECT allscale.restrict_to_receivers('allscale.mend_future_times', 'allscale.asked_again', 'allscale.keep_asking');
SELECT allscale.restrict_to_receivers('allscale.failed_after_payment', 'allscale.holds_funds', 'allscale.open_conflict', 'allscale.deny_payment', 'allscale.release_held_funds');

COMMENT ON COLUMN allscale.checkout_intents.next_check_at IS 'When it is next asked for. NULL once the watch has ended, unless a shop has had the checkout asked about again.';
