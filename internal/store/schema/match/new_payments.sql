-- The payments that name an order, or are of one of its checkouts. Postgres inlines it.
CREATE FUNCTION allscale.payments_for(store_name text, its_order text, intent text) RETURNS SETOF bigint
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT seq FROM allscale.payments_of(store_name, intent)
    UNION ALL
    SELECT seq FROM allscale.payments WHERE order_id = its_order AND store || '' = store_name
    UNION ALL
    SELECT p.seq FROM allscale.registrations_for(store_name, its_order) r, allscale.payments_of(r.store, r.checkout_intent_id) p
    WHERE r.checkout_intent_id <> intent
    OFFSET 0
$$;

-- The older payments that compete for the same orders as some payments of registered checkouts.
CREATE FUNCTION allscale.earlier_of_same_order(seqs bigint[]) RETURNS bigint[]
LANGUAGE plpgsql AS $$
DECLARE
    p       record;
    earlier bigint[] := '{}';
BEGIN
    -- Nearly every payment is the first for its order, so the loop seldom runs.
    FOR p IN
        SELECT n.seq, n.store, n.checkout_intent_id AS intent, n.chain_id, coalesce(r.order_id, n.order_id) AS order_id
        FROM allscale.payments n, allscale.registration_of(n.store, n.checkout_intent_id) r
        WHERE n.seq = ANY (seqs)
          AND EXISTS (
            SELECT FROM allscale.payments_for(n.store, coalesce(r.order_id, n.order_id), n.checkout_intent_id) other
            WHERE other < n.seq OFFSET 0)
    LOOP
        -- Once the claim that this payment needs is taken, nothing competes for it, however many payments name the order.
        CONTINUE WHEN EXISTS (
            SELECT FROM allscale.order_paid_by(p.store, p.order_id, p.intent, allscale.is_test_chain(p.chain_id)) claim
            WHERE (claim.order_key, claim.test) = (allscale.order_key(p.order_id, p.intent), allscale.is_test_chain(p.chain_id)));
        earlier := earlier || ARRAY(
            SELECT other FROM allscale.payments_for(p.store, p.order_id, p.intent) other
            WHERE other < p.seq AND other <> ALL (seqs));
    END LOOP;
    RETURN earlier;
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

-- match_new_payments for one payment, whose checkout need not be registered, and about which a person may have decided already.
CREATE FUNCTION allscale.match_payment(new_seq bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    decided text;
BEGIN
    SELECT * INTO STRICT p FROM allscale.payments WHERE seq = new_seq;
    SELECT * INTO r FROM allscale.registration_of(p.store, p.checkout_intent_id);
    decided := allscale.follow_early_decisions(p, r);
    IF decided IS NOT NULL THEN
        INSERT INTO allscale.payment_matches (seq, match, order_id) VALUES (p.seq, decided, r.order_id);
        -- The person who fulfilled the order by hand needs no telling. One who recorded a refund does, since the money came after all.
        IF decided <> 'paid_twice' THEN
            PERFORM allscale.open_payment_case(decided, p.seq);
        END IF;
    ELSIF r.store IS NOT NULL THEN
        PERFORM allscale.match_new_payments(ARRAY[p.seq]);
    END IF;
END $$;

GRANT EXECUTE ON FUNCTION allscale.payments_for TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.earlier_of_same_order, allscale.match_new_payments, allscale.match_payment FROM PUBLIC;
