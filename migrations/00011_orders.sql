-- +goose Up

-- The match has one rule, one function that claims an order, one that frees it, and one that says whether it is paid.

-- BEGIN COPY OF match/facts.sql
-- +goose StatementBegin
CREATE TYPE allscale.match_facts AS (
    paid_amount          numeric,
    paid_currency        text,    -- in upper case, such as USD or USDT
    paid_currency_number integer, -- AllScale's number for a fiat currency
    test_coins           boolean,
    expected_amount      numeric,
    expected_currency    text,
    test_order           boolean,
    by_person            boolean
);
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/prices.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.order_price(store_name text, its_order text, is_test boolean) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations_for(store_name, its_order)
    WHERE test = is_test AND amount IS NOT NULL
    ORDER BY registered_at DESC, checkout_intent_id DESC LIMIT 1
$$;

GRANT EXECUTE ON FUNCTION allscale.order_price TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/rule.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.is_expected_price(f allscale.match_facts) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT f.paid_amount IN (f.expected_amount, floor(f.expected_amount * 100) * 0.01, ceil(f.expected_amount * 100) * 0.01) AND (
        f.paid_currency = f.expected_currency
        OR f.paid_currency_number::text = f.expected_currency
        OR f.expected_currency IN ('USDT', 'USDC') AND f.paid_currency IN ('USDT', 'USDC')
    ) IS TRUE
$$;

CREATE OR REPLACE FUNCTION allscale.match_rule(f allscale.match_facts, order_paid boolean) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE
        WHEN NOT f.by_person AND f.expected_amount IS NULL THEN 'unregistered'
        WHEN NOT f.by_person AND f.test_coins AND NOT f.test_order THEN 'test_coins'
        WHEN NOT f.by_person AND NOT allscale.is_expected_price(f) THEN 'wrong_amount'
        WHEN order_paid THEN 'paid_twice'
        ELSE 'matched'
    END
$$;

CREATE OR REPLACE FUNCTION allscale.facts_of(p allscale.payments, r allscale.registrations, by_person boolean) RETURNS allscale.match_facts
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT ROW(
        allscale.price_amount(p), upper(allscale.price_currency(p) COLLATE "C"), CASE WHEN p.amount_cents IS NOT NULL THEN p.currency END,
        allscale.is_test_chain(p.chain_id),
        r.amount, r.currency, r.test,
        by_person
    )::allscale.match_facts
$$;

GRANT EXECUTE ON FUNCTION allscale.is_expected_price, allscale.match_rule, allscale.facts_of TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/orders.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.order_key(order_id text, intent text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce('order:' || nullif(order_id, ''), 'checkout:' || intent)
$$;

CREATE OR REPLACE FUNCTION allscale.claim_orders(claims allscale.paid_orders[]) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY INSERT INTO allscale.paid_orders SELECT * FROM unnest(claims) ON CONFLICT DO NOTHING RETURNING *;
END $$;

CREATE OR REPLACE FUNCTION allscale.free_order(claim allscale.paid_orders) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
END $$;

CREATE OR REPLACE FUNCTION allscale.counts_in_other_coins(claim allscale.paid_orders, intent text, is_test boolean) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET enable_seqscan = off AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.payments p
        WHERE p.seq = claim.payment_seq
          AND (p.checkout_intent_id = intent OR is_test AND (SELECT test FROM allscale.registration_of(p.store, p.checkout_intent_id))));
END $$;

CREATE OR REPLACE FUNCTION allscale.order_paid_by(store_name text, order_id text, intent text, is_test boolean) RETURNS SETOF allscale.paid_orders
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM (
        SELECT * FROM allscale.paid_orders WHERE order_key = allscale.order_key(order_id, intent) AND store || '' = store_name
        UNION ALL
        SELECT * FROM allscale.paid_orders WHERE checkout_intent_id = intent AND store || '' = store_name
        OFFSET 0
    ) claim
    WHERE claim.test = is_test OR allscale.counts_in_other_coins(claim, intent, is_test)
$$;

GRANT EXECUTE ON FUNCTION allscale.order_key, allscale.counts_in_other_coins, allscale.order_paid_by TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/current_match.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.current_match(payment_seq bigint, store_name text DEFAULT NULL, intent text DEFAULT NULL, own_order text DEFAULT NULL)
RETURNS TABLE (match text, order_id text, expected json)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT
        coalesce(
            (SELECT match FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT match FROM allscale.payment_matches WHERE seq = payment_seq),
            'unregistered'),
        coalesce(
            (SELECT order_id FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT order_id FROM allscale.registration_of(store_name, intent)),
            own_order),
        (SELECT allscale.price_json(amount, currency) FROM allscale.registration_of(store_name, intent))
$$;

CREATE OR REPLACE FUNCTION allscale.is_settled_by_hand(seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.cases
        WHERE payment_seq = seq AND (resolution = 'fulfilled' OR resolution = 'refunded' AND kind <> 'overpaid'));
END $$;

GRANT EXECUTE ON FUNCTION allscale.current_match, allscale.is_settled_by_hand TO PUBLIC;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.claim_orders', 'allscale.free_order');

COMMENT ON TABLE allscale.late_matches IS 'Matches that came after a payment''s first event, from a late registration or from a person. They outrank payment_matches.';
