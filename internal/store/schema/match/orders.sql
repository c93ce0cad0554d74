-- A claim is a row of paid_orders. Only claim_orders adds one, and only free_order removes one.

-- What identifies an order: its id, or its checkout if it has no id.
CREATE FUNCTION allscale.order_key(order_id text, intent text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce('order:' || nullif(order_id, ''), 'checkout:' || intent)
$$;

-- The id of a claim's order, or NULL if the order has none.
CREATE FUNCTION allscale.order_of(claim allscale.paid_orders) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN starts_with(claim.order_key, 'order:') THEN substr(claim.order_key, length('order:') + 1) END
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

-- True of an order that the shop has registered, and never as a test.
CREATE FUNCTION allscale.is_only_real(store_name text, its_order text) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN bool_and(NOT test) IS TRUE FROM allscale.registrations_for(store_name, its_order);
END $$;

-- Whether a payment would claim the test order or the real one. to_order is another order that a person
-- has named, or NULL. Test coins that a person accepts for a real order pay that real order.
CREATE FUNCTION allscale.pays_test_order(p allscale.payments, r allscale.registrations, to_order text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.is_test_chain(p.chain_id) AND r.test IS NOT FALSE AND (to_order IS NULL OR NOT allscale.is_only_real(p.store, to_order))
$$;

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

-- The claims on some orders and on a checkout, whether in test coins or in real ones.
CREATE FUNCTION allscale.claims_on(store_name text, orders text[], intent text) RETURNS SETOF allscale.paid_orders
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.paid_orders
    WHERE order_key = ANY (ARRAY(SELECT allscale.order_key(id, intent) FROM unnest(orders || NULL::text) id)) AND store || '' = store_name
    UNION
    SELECT * FROM allscale.paid_orders WHERE checkout_intent_id = intent AND store || '' = store_name
$$;

-- The claims that a payment holds. It has more than one if its order was named only after its first claim.
CREATE FUNCTION allscale.claims_of(p allscale.payments) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM allscale.claims_on(
        p.store,
        ARRAY[p.order_id, (SELECT order_id FROM allscale.registration_of(p.store, p.checkout_intent_id))]
            || ARRAY(SELECT order_id FROM allscale.late_matches WHERE seq = p.seq)
            || ARRAY(SELECT order_id FROM allscale.cases WHERE payment_seq = p.seq),
        p.checkout_intent_id)
    WHERE payment_seq = p.seq;
END $$;

-- True if a payment's checkout is paid in the other kind of coins: by a payment that holds a claim, or by an older one in the same batch.
CREATE FUNCTION allscale.is_paid_in_other_coins(p allscale.payments, batch bigint[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.payments_of(p.store, p.checkout_intent_id) other
        WHERE allscale.is_test_chain(other.chain_id) <> allscale.is_test_chain(p.chain_id)
          AND (other.seq < p.seq AND other.seq = ANY (batch) OR EXISTS (SELECT FROM allscale.claims_of(other))));
END $$;

-- The checkouts that were registered, watched, paid, accepted or declined for an order. A checkout may come more than once.
CREATE FUNCTION allscale.checkouts_for(store_name text, its_order text) RETURNS SETOF text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT checkout_intent_id FROM allscale.registrations_for(store_name, its_order)
    UNION ALL
    SELECT checkout_intent_id FROM allscale.checkout_intents
    WHERE lower(order_id COLLATE "C") = lower(its_order COLLATE "C") AND order_id = its_order AND store || '' = store_name
    UNION ALL
    SELECT checkout_intent_id FROM allscale.payments WHERE order_id = its_order AND store || '' = store_name
    UNION ALL
    SELECT checkout_intent_id FROM allscale.payments WHERE store || '' = store_name AND seq = ANY (ARRAY(
        SELECT seq FROM allscale.late_matches WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order
        UNION ALL
        SELECT payment_seq FROM allscale.declines WHERE order_id = its_order))
$$;

GRANT EXECUTE ON FUNCTION allscale.order_key, allscale.order_of, allscale.counts_in_other_coins, allscale.order_paid_by,
    allscale.is_only_real, allscale.pays_test_order, allscale.claims_on, allscale.claims_of, allscale.is_paid_in_other_coins, allscale.checkouts_for TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.claim_orders, allscale.free_order FROM PUBLIC;
