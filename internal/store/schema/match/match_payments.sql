-- Applies the rule to some payments, and claims an order for each that passes, oldest first.
-- A person may name another order. The caller holds the ordering lock, and keeps the result.
--
-- The order_id that it returns is the registered or the named one. It is NULL if only the payment names an order.
CREATE FUNCTION allscale.match_payments(seqs bigint[], by_person boolean DEFAULT false, to_order text DEFAULT NULL)
RETURNS TABLE (seq bigint, match text, order_id text)
LANGUAGE plpgsql AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH payment AS MATERIALIZED (
        SELECT p.seq, coalesce(to_order, r.order_id) AS given_order, allscale.facts_of(p, r, newer, by_person) AS facts,
            -- Only a test checkout takes both test coins and real ones, and the key of paid_orders keeps those apart.
            CASE WHEN r.test AND to_order IS NULL THEN allscale.is_paid_in_other_coins(p, seqs) ELSE false END AS checkout_paid,
            ROW(
                allscale.order_key(coalesce(to_order, r.order_id, p.order_id), p.checkout_intent_id),
                p.store,
                allscale.pays_test_order(p, r, to_order),
                -- With no order given, the checkout is claimed too, since its webhooks may name different orders.
                CASE WHEN coalesce(to_order, r.order_id) IS NULL THEN p.checkout_intent_id END,
                p.seq
            )::allscale.paid_orders AS claim
        FROM allscale.payments p
        LEFT JOIN allscale.registration_of(p.store, p.checkout_intent_id) r ON true
        LEFT JOIN allscale.order_price(p.store, coalesce(r.order_id, p.order_id), r.test) newer ON newer.registered_at > r.registered_at
        WHERE p.seq = ANY (seqs)
    ), claimed AS (
        SELECT payment_seq FROM allscale.claim_orders(ARRAY(
            SELECT claim FROM payment WHERE allscale.match_rule(facts, order_paid => checkout_paid) = 'matched' ORDER BY seq))
    )
    -- A payment that passed the rule and has no claim found its order paid.
    SELECT seq, CASE WHEN seq IN (TABLE claimed) THEN 'matched' ELSE allscale.match_rule(facts, order_paid => true) END, given_order COLLATE "default"
    FROM payment ORDER BY seq;
END $$;

REVOKE ALL ON FUNCTION allscale.match_payments FROM PUBLIC;
