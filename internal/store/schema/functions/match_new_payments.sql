-- The older payments that compete for the same orders as some payments of registered checkouts.
CREATE FUNCTION allscale.earlier_of_same_order(seqs bigint[]) RETURNS bigint[]
LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        SELECT same_order.seq
        FROM allscale.payments p, LATERAL (
            SELECT coalesce(r.order_id, p.order_id) AS id FROM allscale.registrations r
            WHERE (r.checkout_intent_id, r.store) = (p.checkout_intent_id, p.store)
              -- Once it is paid there is no queue, however many payments name it.
              AND NOT EXISTS (
                SELECT FROM allscale.paid_orders
                WHERE (order_key, store, test) = (allscale.order_key(coalesce(r.order_id, p.order_id), p.checkout_intent_id), p.store, allscale.is_test_chain(p.chain_id))
                OFFSET 0)
            OFFSET 0
        ) unpaid_order, LATERAL (
            SELECT seq FROM allscale.payments WHERE checkout_intent_id = p.checkout_intent_id AND store || '' = p.store
            UNION ALL
            SELECT seq FROM allscale.payments WHERE order_id = unpaid_order.id AND store || '' = p.store
            UNION ALL
            SELECT other.seq FROM allscale.registrations r,
            LATERAL (SELECT seq FROM allscale.payments WHERE checkout_intent_id = r.checkout_intent_id AND store || '' = r.store OFFSET 0) other
            WHERE lower(r.order_id) = lower(unpaid_order.id) AND r.order_id = unpaid_order.id -- the index is in lower case
              AND r.store || '' = p.store AND r.checkout_intent_id <> p.checkout_intent_id
            OFFSET 0
        ) same_order
        WHERE p.seq = ANY (seqs) AND same_order.seq < p.seq AND same_order.seq <> ALL (seqs));
END $$;

-- Gives new payments of registered checkouts the verdict that their events will
-- always have. The caller holds the ordering lock.
CREATE FUNCTION allscale.match_new_payments(seqs bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    earlier bigint[] := allscale.earlier_of_same_order(seqs);
    odd     bigint[];
BEGIN
    -- An earlier payment goes first, if its registration has come since.
    IF earlier <> '{}' THEN
        PERFORM allscale.match_again(earlier);
    END IF;

    WITH kept AS (
        INSERT INTO allscale.payment_matches (seq, match, order_id) SELECT * FROM allscale.match_payments(seqs) RETURNING seq, match
    )
    SELECT array_agg(seq) INTO odd FROM kept WHERE match NOT IN ('matched', 'unregistered');
    IF odd IS NOT NULL THEN
        PERFORM allscale.open_payment_case(match, seq) FROM allscale.payment_matches WHERE seq = ANY (odd) ORDER BY seq;
    END IF;
END $$;

-- The same for one payment, whose checkout may not be registered.
CREATE FUNCTION allscale.match_payment(new_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.match_new_payments(ARRAY[seq]) FROM allscale.payments p
    WHERE seq = new_seq AND EXISTS (SELECT FROM allscale.registrations WHERE (checkout_intent_id, store) = (p.checkout_intent_id, p.store) OFFSET 0);
END $$;

REVOKE ALL ON FUNCTION allscale.earlier_of_same_order, allscale.match_new_payments, allscale.match_payment FROM PUBLIC;
