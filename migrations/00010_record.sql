-- +goose Up

-- Payments get their seq from that function too.

ALTER TYPE allscale.verdict RENAME TO outcome;

-- BEGIN COPY OF compat/types.sql
-- +goose StatementBegin
CREATE DOMAIN allscale.verdict AS allscale.outcome;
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
    PERFORM allscale.take_ordering_lock(seen_payment, seen_payout);

    WITH unknown AS MATERIALIZED (
        SELECT allscale.draw_seq() AS new_seq, p.*
        FROM unnest(arrivals) WITH ORDINALITY p
        WHERE p.plain
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = p.checkout_intent_id AND source = 'api' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.deliveries WHERE webhook_id = p.webhook_id AND outcome <> 'stored' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.cases WHERE checkout_intent_id = p.checkout_intent_id AND resolution IN ('fulfilled', 'refunded') OFFSET 0)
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
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.record_batch');
