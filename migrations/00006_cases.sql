-- +goose Up

-- The reasons for each definition are with its file in internal/store/schema.

-- +goose StatementBegin
CREATE FUNCTION allscale.ordering_lock() RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT 7020105162008128613
$$;
-- +goose StatementEnd

GRANT EXECUTE ON FUNCTION allscale.ordering_lock TO PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.is_wanted(d allscale.destinations, store text, type text, order_id text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT (d.stores IS NULL OR store = ANY (d.stores))
       AND (d.types IS NULL OR type = ANY (d.types) OR split_part(type, '.', 1) || '.*' = ANY (d.types))
       AND (d.order_prefix = '' OR starts_with(order_id, d.order_prefix))
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.is_awaited(event_seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.destinations d
        WHERE event_seq > d.cursor AND (SELECT allscale.is_wanted(d, store, type, order_id) FROM allscale.feed WHERE seq = event_seq)
           OR EXISTS (SELECT FROM allscale.parked_events WHERE (destination, seq) = (d.name, event_seq) AND next_attempt_at IS NOT NULL));
END $$;
-- +goose StatementEnd

GRANT EXECUTE ON FUNCTION allscale.is_wanted, allscale.is_awaited TO PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.search_terms(p allscale.payments) RETURNS text[]
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT ARRAY[
        lower(p.order_id), lower(p.checkout_intent_id),
        lower(p.user_id COLLATE "C"), lower(p.tx_from COLLATE "C"), lower(p.tx_hash COLLATE "C")]
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.search_candidates(term text, before bigint, block_size integer, buckets integer) RETURNS TABLE (seq bigint, block bigint)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT block * block_size + places[unnest(array_positions(hashes, hashtext(term)))], block
    FROM allscale.search_keys
    WHERE bucket = hashtext(term) & (buckets - 1) AND block * block_size < before
    ORDER BY block DESC
$$;
-- +goose StatementEnd

GRANT EXECUTE ON FUNCTION allscale.search_terms, allscale.search_candidates TO PUBLIC;

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.resume_above(counted_table text, seen bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    c     record;
    above bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    SELECT * INTO STRICT c FROM allscale.counters WHERE table_name = counted_table;
    above := greatest(c.taken, c.drawn);
    IF seen >= c.taken THEN -- or else another replica has just done this
        above := (greatest(seen, above) / 1000000 + 2) * 1000000;
        INSERT INTO allscale.rewinds (table_name, resumed_above, last_kept, last_seen)
        VALUES (counted_table, above, c.taken, seen);
    END IF;
    IF above > c.drawn THEN
        PERFORM setval(c.sequence_name, above);
    END IF;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.publish_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    kind text := 'checkout.' || CASE NEW.status
        WHEN -1 THEN 'failed' WHEN -2 THEN 'rejected' WHEN -3 THEN 'underpaid' WHEN -4 THEN 'canceled' WHEN -5 THEN 'expired'
        WHEN 4 THEN 'in_review' END;
    new_id text := allscale.event_id(NEW.store, kind || ':' || NEW.checkout_intent_id);
BEGIN
    IF kind IS NULL OR EXISTS (SELECT FROM allscale.other_events WHERE id = new_id) THEN
        RETURN NULL;
    END IF;
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    PERFORM allscale.keep_ahead(0, 0);
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT nextval('allscale.payments_seq_seq'), new_id, kind, NEW.store, now(), data.order_id, NEW.checkout_intent_id, row_to_json(data)
    FROM (
        SELECT NEW.store, NEW.checkout_intent_id,
            coalesce((SELECT order_id FROM allscale.registrations WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store)), NEW.order_id) AS order_id,
            NEW.status, NEW.status_name, NEW.amount_coins::text, NEW.coin_symbol,
            NEW.actual_paid_amount::text, NEW.service_fee_amount::text, NEW.net_income_amount::text
    ) data
    ON CONFLICT (id) DO NOTHING;
    PERFORM allscale.announce(false);
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.record_above(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint)
RETURNS SETOF allscale.verdict
LANGUAGE plpgsql
-- A plan cached while the tables were empty must still suit them when full.
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan SET jit = off
-- A batch whose sender has given up does not stay in the lock's queue.
SET lock_timeout = '4s'
AS $$
DECLARE
    added      bigint[]; -- places in the batch
    seqs       bigint[];
    registered bigint[];
    n          bigint := 0;
    a          allscale.arrival;
    v          allscale.verdict;
BEGIN
    -- Held until the commit is visible. So seq is drawn in commit order, and
    -- nothing below can race.
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    IF NOT allscale.goes_straight_on(seen_payment) THEN
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
    END IF;

    -- Nearly every arrival is a payment of which nothing is known. Those take
    -- one statement, which does what the loop below would do for them.
    -- OFFSET 0 keeps each look-up an index probe instead of a join.
    WITH unknown AS MATERIALIZED (
        SELECT nextval('allscale.payments_seq_seq') AS new_seq, p.*
        FROM unnest(arrivals) WITH ORDINALITY p
        WHERE p.plain
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = p.checkout_intent_id AND source = 'api' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.deliveries WHERE webhook_id = p.webhook_id AND outcome <> 'stored' OFFSET 0)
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
    SELECT array_agg(ordinality), array_agg(new_seq), array_agg(new_seq) FILTER (
        WHERE EXISTS (SELECT FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (unknown.checkout_intent_id, unknown.store) OFFSET 0))
    INTO added, seqs, registered FROM unknown;

    IF registered IS NOT NULL THEN
        PERFORM allscale.match_payment(seq) FROM unnest(registered) seq;
    END IF;
    IF added IS NOT NULL THEN
        PERFORM allscale.announce(true);
    END IF;

    IF cardinality(added) = cardinality(arrivals) THEN
        FOREACH v.event_seq IN ARRAY seqs LOOP
            RETURN NEXT ('stored', NULL, v.event_seq, true)::allscale.verdict;
        END LOOP;
    ELSE
        IF 'claim_link' IN (SELECT kind FROM unnest(arrivals)) THEN
            PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        END IF;
        FOREACH a IN ARRAY arrivals LOOP
            n := n + 1;
            IF n = ANY (added) THEN
                RETURN NEXT ('stored', NULL, seqs[array_position(added, n)], true)::allscale.verdict;
                CONTINUE;
            ELSIF a.outcome IS NOT NULL THEN
                v := (a.outcome, a.reason, NULL, NULL)::allscale.verdict;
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
