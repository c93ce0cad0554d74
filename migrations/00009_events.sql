-- +goose Up

-- Every event gets its seq from one function, and no call of a shop's takes the ordering lock.

ALTER TYPE allscale.verdict RENAME TO outcome;

-- BEGIN COPY OF compat/types.sql
-- +goose StatementBegin
CREATE DOMAIN allscale.verdict AS allscale.outcome;
-- +goose StatementEnd
-- END COPY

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

CREATE OR REPLACE FUNCTION allscale.take_ordering_lock() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    seen_payment bigint := coalesce(nullif(current_setting('allscale.seen_payment', true), ''), '0');
    seen_payout  bigint := coalesce(nullif(current_setting('allscale.seen_payout', true), ''), '0');
BEGIN
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock()), set_config('allscale.ordering_lock', 'held', true);
    IF NOT allscale.is_next_seq(seen_payment) THEN
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.draw_seq() RETURNS bigint
LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('allscale.ordering_lock', true) IS DISTINCT FROM 'held' THEN
        PERFORM allscale.take_ordering_lock();
    END IF;
    RETURN nextval('allscale.payments_seq_seq');
END $$;

REVOKE ALL ON FUNCTION allscale.set_high_water, allscale.is_next_seq, allscale.take_ordering_lock, allscale.draw_seq FROM PUBLIC;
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

REVOKE ALL ON FUNCTION allscale.publish_event, allscale.publish_payout, allscale.publish_status FROM PUBLIC;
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

REVOKE ALL ON FUNCTION allscale.review_checkout, allscale.follow_checkout FROM PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/judge_payment.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.may_share_chain(stored allscale.payments, arrived allscale.arrival) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT (stored.chain_id = arrived.chain_id) IS NOT FALSE OR (lower(stored.tx_hash COLLATE "C") = lower(arrived.tx_hash COLLATE "C")) IS TRUE
$$;

GRANT EXECUTE ON FUNCTION allscale.may_share_chain TO PUBLIC;

CREATE OR REPLACE FUNCTION allscale.judge_payment(p allscale.arrival, OUT v allscale.outcome)
LANGUAGE plpgsql AS $$
DECLARE
    amount   numeric := p.amount_coins;
    coin     text := upper(p.coin_symbol COLLATE "C");
    accepted boolean := p.source = 'accepted';
    known    allscale.payments;
    same     boolean;
    erased   boolean;
BEGIN
    IF accepted THEN
        p.source := 'webhook';
    END IF;

    IF p.source = 'webhook' THEN
        SELECT * INTO known FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store;
        IF NOT FOUND THEN
            SELECT * INTO known FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store;
            IF FOUND AND accepted THEN
                known := NULL;
                p.webhook_id := NULL;
                p.warnings := p.warnings || 'webhook_id belongs to another payment; an operator accepted this one without it'::text;
            END IF;
        END IF;
        same := (known.transaction_id, known.checkout_intent_id, known.amount_coins, upper(known.coin_symbol COLLATE "C"), known.amount_cents, known.currency)
            IS NOT DISTINCT FROM (p.transaction_id, p.checkout_intent_id, amount, coin, p.amount_cents, p.currency)
            AND (known.currency_symbol = p.currency_symbol) IS NOT FALSE;
    ELSIF p.chain_id IS NULL THEN
        p.warnings := p.warnings || 'chain_id is missing, so it is judged as real money'::text;
    END IF;

    IF known.seq IS NULL THEN
        SELECT * INTO known FROM allscale.payments k
        WHERE checkout_intent_id = p.checkout_intent_id AND store || '' = p.store AND (
            p.source = 'api'
            OR source = 'api' AND transaction_id IS NULL AND allscale.may_share_chain(k, p)
                AND NOT (accepted AND upper(coin_symbol COLLATE "C") <> coin))
        ORDER BY (amount_coins, upper(coin_symbol COLLATE "C")) = (amount, coin) AND allscale.may_share_chain(k, p) DESC LIMIT 1;
        same := allscale.may_share_chain(known, p) AND ((known.amount_coins, upper(known.coin_symbol COLLATE "C"), known.amount_cents, known.currency)
            = (amount, coin, p.amount_cents, p.currency)) IS NOT FALSE;
    END IF;
    v.event_seq := known.seq;

    IF NOT same THEN
        v.outcome := 'quarantined';
        v.reason := 'payment_conflict';
    ELSIF known.transaction_id IS NOT NULL OR known.seq IS NOT NULL AND p.source = 'api' THEN
        v.outcome := 'duplicate';
    ELSIF p.hold IS NOT NULL THEN
        v.outcome := 'quarantined';
        v.reason := p.hold;
    END IF;
    IF v.outcome IS NOT NULL THEN
        RETURN;
    END IF;

    erased := EXISTS (SELECT FROM allscale.erasures WHERE kind = 'payment' AND number = known.seq) OR allscale.is_erased_ahead(p);
    IF erased THEN
        SELECT NULL, NULL, NULL, NULL INTO p.user_id, p.user_name, p.tx_from, p.extra_obj;
    END IF;

    IF known.seq IS NOT NULL THEN
        UPDATE allscale.payments SET
            webhook_id            = p.webhook_id,
            transaction_id        = p.transaction_id,
            order_id              = coalesce(p.order_id, order_id),
            user_id               = coalesce(p.user_id, user_id),
            user_name             = coalesce(p.user_name, user_name),
            amount_cents          = coalesce(amount_cents, p.amount_cents),
            currency              = coalesce(currency, p.currency),
            currency_symbol       = coalesce(currency_symbol, p.currency_symbol),
            coin_contract_address = coalesce(p.coin_contract_address, coin_contract_address),
            chain_id              = coalesce(p.chain_id, chain_id),
            tx_hash               = coalesce(p.tx_hash, tx_hash),
            tx_from               = coalesce(p.tx_from, tx_from),
            payment_method_type   = coalesce(p.payment_method_type, payment_method_type),
            extra_obj             = coalesce(p.extra_obj, extra_obj),
            warnings              = warnings || p.warnings
        WHERE seq = known.seq;
        PERFORM allscale.reconsider(known);
    ELSE
        INSERT INTO allscale.payments (
            seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at)
        VALUES (
            allscale.draw_seq(), p.store, p.webhook_id, p.transaction_id, p.checkout_intent_id, p.order_id, p.user_id, p.user_name,
            p.amount_cents, p.currency, p.currency_symbol, amount, p.coin_symbol, p.coin_contract_address,
            p.chain_id, p.tx_hash, p.tx_from, p.payment_method_type, p.extra_obj, p.warnings, p.source, p.received_at)
        RETURNING seq INTO v.event_seq;
        PERFORM allscale.match_payment(v.event_seq), allscale.announce(true);
    END IF;
    v.outcome := 'stored';

    IF erased THEN
        INSERT INTO allscale.erasures (kind, number, store, checkout, erased_at)
        VALUES ('payment', v.event_seq, p.store, left(p.checkout_intent_id, 250), CASE WHEN known.seq IS NULL THEN now() END)
        ON CONFLICT DO NOTHING;
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.judge_payment FROM PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/record_batch.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.record_batch(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint)
RETURNS SETOF allscale.outcome
LANGUAGE plpgsql
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan SET jit = off
SET lock_timeout = '4s'
AS $$
DECLARE
    added      bigint[]; -- places in the batch
    seqs       bigint[];
    registered bigint[];
    n          bigint := 0;
    a          allscale.arrival;
    v          allscale.outcome;
BEGIN
    PERFORM allscale.set_high_water(seen_payment, seen_payout);
    PERFORM allscale.take_ordering_lock();

    WITH unknown AS MATERIALIZED (
        SELECT allscale.draw_seq() AS new_seq, p.*
        FROM unnest(arrivals) WITH ORDINALITY p
        WHERE p.plain
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = p.checkout_intent_id AND source = 'api' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.deliveries WHERE webhook_id = p.webhook_id AND outcome <> 'stored' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.erasures WHERE checkout = left(p.checkout_intent_id, 250) OFFSET 0)
    ), payment AS (
        INSERT INTO allscale.payments (
            seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at)
        SELECT
            new_seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins::numeric, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at
        FROM unknown
    ), delivery AS (
        INSERT INTO allscale.deliveries (event_seq, received_at, store, kind, webhook_id, outcome, body)
        SELECT new_seq, received_at, store, kind, header_id, 'stored', body FROM unknown
    )
    SELECT array_agg(ordinality), array_agg(new_seq),
        array_agg(new_seq) FILTER (WHERE EXISTS (SELECT FROM allscale.registration_of(unknown.store, unknown.checkout_intent_id)))
    INTO added, seqs, registered FROM unknown;

    IF registered IS NOT NULL THEN
        PERFORM allscale.match_new_payments(registered);
    END IF;
    IF added IS NOT NULL THEN
        PERFORM allscale.announce(true);
    END IF;

    IF cardinality(added) = cardinality(arrivals) THEN
        FOREACH v.event_seq IN ARRAY seqs LOOP
            RETURN NEXT ('stored', NULL, v.event_seq, true)::allscale.outcome;
        END LOOP;
    ELSE
        IF 'claim_link' IN (SELECT kind FROM unnest(arrivals)) THEN
            PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        END IF;
        FOREACH a IN ARRAY arrivals LOOP
            n := n + 1;
            IF n = ANY (added) THEN
                RETURN NEXT ('stored', NULL, seqs[array_position(added, n)], true)::allscale.outcome;
                CONTINUE;
            ELSIF a.outcome IS NOT NULL THEN
                v := (a.outcome, a.reason, NULL, NULL)::allscale.outcome;
            ELSIF a.kind = 'payment' THEN
                v := allscale.judge_payment(a);
            ELSE
                v := allscale.judge_claim_link(a);
            END IF;
            IF a.header_id IS NOT NULL THEN
                v.news := allscale.keep_delivery(a, v);
            END IF;
            RETURN NEXT v;
        END LOOP;
    END IF;

    PERFORM allscale.commit_durably();
END $$;

REVOKE ALL ON FUNCTION allscale.record_batch FROM PUBLIC;
-- +goose StatementEnd
-- END COPY

SELECT allscale.grant_to_receivers(
    'allscale.set_high_water', 'allscale.is_next_seq', 'allscale.take_ordering_lock', 'allscale.draw_seq',
    'allscale.publish_event', 'allscale.record_batch');
