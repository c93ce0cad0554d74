-- The older payments that compete for the same orders as some payments of registered checkouts.
CREATE FUNCTION allscale.earlier_of_same_order(seqs bigint[]) RETURNS bigint[]
LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        SELECT same_order.seq
        FROM allscale.payments p, LATERAL (
            SELECT id FROM (SELECT coalesce(r.order_id, p.order_id) AS id FROM allscale.registration_of(p.store, p.checkout_intent_id) r) its_order
            -- Once the claim that this payment needs is taken, nothing competes for it, however many payments name the order.
            WHERE NOT EXISTS (
                SELECT FROM allscale.order_paid_by(p.store, id, p.checkout_intent_id, allscale.is_test_chain(p.chain_id)) claim
                WHERE (claim.order_key, claim.test) = (allscale.order_key(id, p.checkout_intent_id), allscale.is_test_chain(p.chain_id)))
            OFFSET 0
        ) unpaid_order, LATERAL (
            SELECT seq FROM allscale.payments_of(p.store, p.checkout_intent_id)
            UNION ALL
            SELECT seq FROM allscale.payments WHERE order_id = unpaid_order.id AND store || '' = p.store
            UNION ALL
            SELECT other.seq FROM allscale.registrations r, allscale.payments_of(r.store, r.checkout_intent_id) other
            WHERE lower(r.order_id) = lower(unpaid_order.id) AND r.order_id = unpaid_order.id -- the index is in lower case
              AND r.store || '' = p.store AND r.checkout_intent_id <> p.checkout_intent_id
            OFFSET 0
        ) same_order
        WHERE p.seq = ANY (seqs) AND same_order.seq < p.seq AND same_order.seq <> ALL (seqs));
END $$;

-- Gives new payments of registered checkouts the match that their payment.received
-- events will always have, and opens their cases. The caller holds the ordering lock.
CREATE FUNCTION allscale.match_new_payments(seqs bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    earlier       bigint[] := allscale.earlier_of_same_order(seqs);
    need_a_person bigint[];
BEGIN
    -- An earlier payment goes first, if its registration has come in the meantime.
    IF earlier <> '{}' THEN
        PERFORM allscale.match_again(earlier);
    END IF;

    WITH kept AS (
        INSERT INTO allscale.payment_matches (seq, match, order_id)
        SELECT seq, match, order_id FROM allscale.match_payments(seqs)
        RETURNING seq, match
    )
    SELECT array_agg(seq) INTO need_a_person FROM kept WHERE match NOT IN ('matched', 'unregistered');
    IF need_a_person IS NOT NULL THEN
        PERFORM allscale.open_payment_case(match, seq) FROM allscale.payment_matches WHERE seq = ANY (need_a_person) ORDER BY seq;
    END IF;
END $$;

-- match_new_payments for one payment, whose checkout need not be registered.
CREATE FUNCTION allscale.match_payment(new_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.match_new_payments(ARRAY[seq]) FROM allscale.payments p
    WHERE seq = new_seq AND EXISTS (SELECT FROM allscale.registration_of(p.store, p.checkout_intent_id));
END $$;

REVOKE ALL ON FUNCTION allscale.earlier_of_same_order, allscale.match_new_payments, allscale.match_payment FROM PUBLIC;
