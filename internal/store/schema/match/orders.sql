-- A claim is a row of paid_orders. Only claim_orders adds one, and only free_order removes one.

-- What identifies an order: its id, or its checkout if it has no id.
CREATE FUNCTION allscale.order_key(order_id text, intent text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce('order:' || nullif(order_id, ''), 'checkout:' || intent)
$$;

-- Tries each claim in turn, and returns those that succeeded. A claim fails if its
-- order is paid, whether earlier or by a claim before it in the same call.
CREATE FUNCTION allscale.claim_orders(claims allscale.paid_orders[]) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY INSERT INTO allscale.paid_orders SELECT * FROM unnest(claims) ON CONFLICT DO NOTHING RETURNING *;
END $$;

-- Takes a claim back, so that another payment can pay for the order.
CREATE FUNCTION allscale.free_order(claim allscale.paid_orders) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
END $$;

-- A test order and a real one of the same id are apart, with two exceptions. A claim in either kind of
-- coins counts for the checkout that it paid, and real coins that paid a test checkout count for the test order.
CREATE FUNCTION allscale.counts_in_other_coins(claim allscale.paid_orders, intent text, is_test boolean) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET enable_seqscan = off AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.payments p
        WHERE p.seq = claim.payment_seq
          AND (p.checkout_intent_id = intent OR is_test AND (SELECT test FROM allscale.registration_of(p.store, p.checkout_intent_id))));
END $$;

-- Says whether an order is paid: it returns the claims that make it so, and no row if it is unpaid.
-- Give the order's id, a checkout of it, or both. Postgres inlines it.
CREATE FUNCTION allscale.order_paid_by(store_name text, order_id text, intent text, is_test boolean) RETURNS SETOF allscale.paid_orders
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
REVOKE ALL ON FUNCTION allscale.claim_orders, allscale.free_order FROM PUBLIC;
