-- Registers and watches some checkouts, and returns a receipt for each, in order. A registration that is refused
-- changes nothing, and does not fail the others.
CREATE FUNCTION allscale.register(stores text[], intents text[], orders text[], amounts numeric[], currencies text[], tests boolean[])
RETURNS SETOF allscale.receipt
LANGUAGE plpgsql AS $$
DECLARE
    receipts allscale.receipt[];
    unseen   boolean;
    began_at timestamptz := clock_timestamp();
BEGIN
    -- If the insert had to wait for another transaction's registration, only a second pass can see that row.
    FOR pass IN 1..2 LOOP
        WITH given AS MATERIALIZED (
            SELECT place, store COLLATE "C", btrim(intent) COLLATE "C" AS intent, nullif(order_id, '') COLLATE "C" AS order_id,
                amount, upper(btrim(currency)) AS currency, coalesce(test, false) AS test,
                CASE -- the argument, a colon, and the message
                    WHEN octet_length(order_id) > 2000 THEN 'order_id:order_id must be at most 2000 bytes'
                    WHEN amount < 0 OR amount >= 1e78 OR scale(amount) > 78
                        THEN 'amount:amount must be a number that is not negative, with at most 78 digits on either side of the point'
                    WHEN amount IS NULL AND currency IS NOT NULL THEN 'amount:a currency needs its amount'
                    WHEN amount IS NOT NULL AND (upper(btrim(currency)) ~ '^([A-Z][A-Z0-9._-]{1,15}|[1-9][0-9]{0,8})$') IS NOT TRUE
                        THEN 'currency:currency must be a code such as USD, a coin such as USDT, or AllScale''s number for a currency'
                    WHEN (octet_length(store) BETWEEN 1 AND 64 AND octet_length(intent) BETWEEN 1 AND 1000 AND btrim(intent) <> '') IS NOT TRUE
                        THEN ':a registration needs a store name of 1 to 64 bytes and an intent id of 1 to 1000'
                END AS fault
            FROM unnest(stores, intents, orders, amounts, currencies, tests) WITH ORDINALITY AS g (store, intent, order_id, amount, currency, test, place)
        ), added AS (
            INSERT INTO allscale.registrations (store, checkout_intent_id, order_id, amount, currency, test, registered_at)
            SELECT store, intent, order_id, amount, currency, test,
                -- An order's newest registration sets its price. So each is later than the
                -- order's last one, also within a batch and after the clock was set back.
                greatest(began_at, (
                    SELECT registered_at FROM allscale.registrations r
                    WHERE lower(r.order_id) = lower(g.order_id) -- all that the index needs, so it reads one entry
                    ORDER BY registered_at DESC LIMIT 1
                )) + place * interval '1 microsecond'
            FROM given g WHERE fault IS NULL
            -- Insert in the order of the primary key, so that two batches cannot deadlock.
            ORDER BY intent, store, place
            ON CONFLICT DO NOTHING RETURNING *
        ), queued AS (
            INSERT INTO allscale.new_registrations (store, checkout_intent_id) SELECT store, checkout_intent_id FROM added ON CONFLICT DO NOTHING
        ), compared AS MATERIALIZED (
            SELECT known.*, place, fault, CASE
                WHEN fault IS NOT NULL THEN NULL
                WHEN known.order_id IS DISTINCT FROM g.order_id THEN 'order_id'
                WHEN known.amount IS DISTINCT FROM g.amount THEN 'amount'
                WHEN known.currency IS DISTINCT FROM g.currency THEN 'currency'
                WHEN known.test IS DISTINCT FROM g.test THEN 'test' END AS differs
            FROM given g LEFT JOIN LATERAL (
                SELECT * FROM added WHERE (checkout_intent_id, store) = (g.intent, g.store)
                UNION ALL
                SELECT * FROM allscale.registrations WHERE (checkout_intent_id, store) = (g.intent, g.store)
                LIMIT 1
            ) known ON true
        ), watched AS (
            INSERT INTO allscale.checkout_intents AS i (store, checkout_intent_id, next_check_at)
            SELECT DISTINCT store, checkout_intent_id, now() FROM compared WHERE fault IS NULL AND differs IS NULL ORDER BY 2, 1
            ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE
            SET (watched_at, next_check_at, end_reason) = (SELECT * FROM allscale.asked_again(i))
            WHERE allscale.may_ask_again(i)
        )
        SELECT bool_or(fault IS NULL AND registered_at IS NULL), array_agg((
            coalesce(differs, split_part(fault, ':', 1)),
            coalesce('this checkout is already registered, with another ' || differs, split_part(fault, ':', 2)),
            differs IS NOT NULL, order_id, amount, currency, registered_at,
            EXISTS (SELECT FROM allscale.watch_of(c.store, c.checkout_intent_id) WHERE status IS NOT NULL)
            OR EXISTS (SELECT FROM allscale.payments_of(c.store, c.checkout_intent_id))
            OR EXISTS (SELECT FROM allscale.order_paid_by(c.store, c.order_id, c.checkout_intent_id, c.test))
        )::allscale.receipt ORDER BY place)
        INTO unseen, receipts FROM compared c;
        EXIT WHEN unseen IS NOT TRUE;
    END LOOP;
    RETURN QUERY SELECT * FROM unnest(receipts);
END $$;

-- The receiver calls register through this function, for registrations that share a commit.
CREATE FUNCTION allscale.register_batch(stores text[], intents text[], orders text[], amounts numeric[], currencies text[], tests boolean[])
RETURNS SETOF allscale.receipt
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- A plan cached while the tables were empty must still suit them when full.
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan SET jit = off
-- A row that a shop's transaction holds must not keep the rest of the batch waiting.
SET lock_timeout = '200ms'
AS $$
BEGIN
    RETURN QUERY SELECT * FROM allscale.register(stores, intents, orders, amounts, currencies, tests);
    PERFORM allscale.commit_durably();
END $$;

REVOKE ALL ON FUNCTION allscale.register, allscale.register_batch FROM PUBLIC;
