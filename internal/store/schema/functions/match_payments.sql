-- An order by its id, or else by its only checkout.
CREATE FUNCTION allscale.order_key(order_id text, intent text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce('order:' || nullif(order_id, ''), 'checkout:' || intent)
$$;

-- AllScale takes only hundredths, so a finer price may have been rounded either way.
CREATE FUNCTION allscale.has_price(p allscale.payments, amount numeric, currency text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.price_amount(p) IN (amount, floor(amount * 100) * 0.01, ceil(amount * 100) * 0.01) AND (
        upper(allscale.price_currency(p) COLLATE "C") = currency
        OR p.amount_cents IS NOT NULL AND p.currency::text = currency
        -- The payer may pick the coin.
        OR currency IN ('USDT', 'USDC') AND upper(allscale.price_currency(p) COLLATE "C") IN ('USDT', 'USDC')) IS TRUE
$$;

GRANT EXECUTE ON FUNCTION allscale.order_key, allscale.has_price TO PUBLIC;

-- The rules of the verdict, for new payments, late registrations and people alike.
--
-- A payment that has no fault claims its order, oldest first, and the keys of
-- paid_orders decide. A person may overrule any fault but not those keys, and may
-- name another order. The caller holds the ordering lock, and keeps the result.
CREATE FUNCTION allscale.match_payments(seqs bigint[], by_person boolean DEFAULT false, to_order text DEFAULT NULL)
RETURNS TABLE (seq bigint, match text, order_id text)
LANGUAGE plpgsql AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH compared AS MATERIALIZED (
        SELECT p.seq, p.store, p.checkout_intent_id,
            coalesce(to_order, r.order_id) AS given_order,
            allscale.order_key(coalesce(to_order, r.order_id, p.order_id), p.checkout_intent_id) AS order_key,
            -- Test coins that a person accepts for a real order pay that order.
            allscale.is_test_chain(p.chain_id) AND r.test IS NOT FALSE AS test,
            CASE
                WHEN by_person THEN NULL
                WHEN r.amount IS NULL THEN 'unregistered'
                WHEN allscale.is_test_chain(p.chain_id) AND NOT r.test THEN 'test_coins'
                WHEN NOT allscale.has_price(p, r.amount, r.currency) THEN 'wrong_amount'
            END AS fault
        FROM allscale.payments p LEFT JOIN LATERAL (
            SELECT * FROM allscale.registrations WHERE (checkout_intent_id, store) = (p.checkout_intent_id, p.store) OFFSET 0
        ) r ON true
        WHERE p.seq = ANY (seqs)
    ), claimed AS (
        INSERT INTO allscale.paid_orders (order_key, store, test, checkout_intent_id, payment_seq)
        SELECT order_key, store, test, CASE WHEN given_order IS NULL THEN checkout_intent_id END, seq
        FROM compared WHERE fault IS NULL ORDER BY seq
        ON CONFLICT DO NOTHING RETURNING payment_seq
    )
    SELECT seq, coalesce(fault, CASE WHEN seq IN (TABLE claimed) THEN 'matched' ELSE 'paid_twice' END), given_order COLLATE "default"
    FROM compared ORDER BY seq;
END $$;

REVOKE ALL ON FUNCTION allscale.match_payments FROM PUBLIC;
