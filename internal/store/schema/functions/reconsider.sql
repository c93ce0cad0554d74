-- A recovered payment's webhook may show a chain or an order that the API did not.
-- Its verdict stands, but what follows from it is put right. It is given the row as it was.
CREATE FUNCTION allscale.reconsider(was allscale.payments) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    claim   allscale.paid_orders;
    is_test boolean;
    new_key text;
BEGIN
    SELECT * INTO STRICT p FROM allscale.payments WHERE seq = was.seq;
    SELECT * INTO r FROM allscale.registrations WHERE (checkout_intent_id, store) = (p.checkout_intent_id, p.store);
    is_test := allscale.is_test_chain(p.chain_id);

    IF is_test <> allscale.is_test_chain(was.chain_id) THEN
        INSERT INTO allscale.recounts (seq) VALUES (p.seq) ON CONFLICT (seq) DO UPDATE SET done = false;
        IF is_test AND r.test IS NOT TRUE AND (SELECT match FROM allscale.verdict_of(p.seq, p.store, p.checkout_intent_id, NULL)) <> 'unregistered' THEN
            PERFORM allscale.open_payment_case('test_coins', p.seq);
        END IF;
    END IF;

    SELECT * INTO claim FROM allscale.paid_orders
    WHERE (order_key, store) = (allscale.order_key(coalesce(r.order_id, was.order_id), p.checkout_intent_id), p.store) AND payment_seq = p.seq;
    -- A real order that the shop was told to fulfil stays paid, whatever the coins were.
    is_test := is_test AND (r.test IS TRUE OR claim.test);
    new_key := allscale.order_key(coalesce(r.order_id, p.order_id), p.checkout_intent_id);
    IF NOT FOUND OR (claim.order_key, claim.test) = (new_key, is_test) THEN
        RETURN;
    END IF;

    IF claim.test <> is_test THEN
        DELETE FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
    END IF;
    INSERT INTO allscale.paid_orders (order_key, store, test, checkout_intent_id, payment_seq)
    VALUES (new_key, p.store, is_test, CASE WHEN claim.test <> is_test THEN claim.checkout_intent_id END, p.seq)
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        PERFORM allscale.open_payment_case('paid_twice', p.seq);
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.reconsider FROM PUBLIC;
