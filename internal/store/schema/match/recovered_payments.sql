-- The late webhook of a payment that was recovered from the API may show a chain or an order that the API did not.
-- The payment keeps its match, but its claim moves, and a case may open. "was" is the payment before that webhook.
CREATE FUNCTION allscale.reconsider(was allscale.payments) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    p          allscale.payments;
    r          allscale.registrations;
    test_coins boolean;
    old_claim  allscale.paid_orders;
    new_claim  allscale.paid_orders;
BEGIN
    SELECT * INTO STRICT p FROM allscale.payments WHERE seq = was.seq;
    SELECT * INTO r FROM allscale.registration_of(p.store, p.checkout_intent_id);
    test_coins := allscale.is_test_chain(p.chain_id);

    IF test_coins <> allscale.is_test_chain(was.chain_id) THEN
        INSERT INTO allscale.recounts (seq) VALUES (p.seq) ON CONFLICT (seq) DO UPDATE SET done = false;
        IF test_coins AND r.test IS NOT TRUE AND (SELECT match FROM allscale.current_match(p.seq)) <> 'unregistered' THEN
            PERFORM allscale.open_payment_case('test_coins', p.seq);
        END IF;
    END IF;

    SELECT * INTO old_claim FROM allscale.paid_orders
    WHERE (order_key, store) = (allscale.order_key(coalesce(r.order_id, was.order_id), p.checkout_intent_id), p.store) AND payment_seq = p.seq;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    new_claim := old_claim;
    new_claim.order_key := allscale.order_key(coalesce(r.order_id, p.order_id), p.checkout_intent_id);
    -- A real order that the shop was told to fulfil stays paid, whatever the coins were.
    new_claim.test := test_coins AND (r.test IS TRUE OR old_claim.test);

    IF new_claim.test <> old_claim.test THEN
        PERFORM allscale.free_order(old_claim);
    ELSIF new_claim.order_key <> old_claim.order_key THEN
        -- The shop was told of the old order, so the old claim stays, and it keeps the checkout.
        new_claim.checkout_intent_id := NULL;
    ELSE
        RETURN;
    END IF;
    PERFORM FROM allscale.claim_orders(ARRAY[new_claim]);
    IF NOT FOUND THEN
        PERFORM allscale.open_payment_case('paid_twice', p.seq);
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.reconsider FROM PUBLIC;
