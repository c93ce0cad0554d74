-- An order that a person has fulfilled by hand is claimed with no event, so that no later payment ships it again.
-- The callers of these functions hold the ordering lock.

-- Claims the order of a case that is closed as fulfilled, unless it is paid already.
CREATE FUNCTION allscale.claim_by_hand(c allscale.cases) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    registration allscale.registrations;
    claim        allscale.paid_orders;
BEGIN
    IF EXISTS (SELECT FROM allscale.payments WHERE seq = c.payment_seq) THEN
        IF (SELECT match FROM allscale.current_match(c.payment_seq)) <> 'matched' THEN
            PERFORM allscale.match_payments(ARRAY[c.payment_seq], by_person => true);
        END IF;
    ELSIF coalesce(c.order_id, c.checkout_intent_id) IS NOT NULL THEN
        SELECT * INTO registration FROM allscale.registration_of(c.store, c.checkout_intent_id);
        claim.order_key := allscale.order_key(c.order_id, c.checkout_intent_id);
        claim.store := c.store;
        claim.test := registration.test IS TRUE;
        claim.checkout_intent_id := CASE WHEN registration.order_id IS NULL THEN c.checkout_intent_id END;
        PERFORM allscale.claim_orders(ARRAY[claim]);
    END IF;
END $$;

-- The claims that were made for a checkout, or for its order, by a person and with no payment.
CREATE FUNCTION allscale.claims_without_payment(store_name text, its_order text, intent text) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM allscale.claims_on(store_name, ARRAY[its_order, (SELECT order_id FROM allscale.registration_of(store_name, intent))], intent)
    WHERE payment_seq IS NULL;
END $$;

-- Frees the orders of a checkout's claims. An order stays paid if another case says that it was fulfilled by hand.
CREATE FUNCTION allscale.give_up_claims(claims allscale.paid_orders[], intent text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    c allscale.cases;
BEGIN
    PERFORM allscale.free_order(claim) FROM unnest(claims) claim;
    FOR c IN
        SELECT * FROM allscale.cases
        WHERE (order_id = ANY (ARRAY(SELECT allscale.order_of(claim) FROM unnest(claims) claim)) OR checkout_intent_id = intent)
          AND store = claims[1].store AND resolution = 'fulfilled'
        ORDER BY id + 0
    LOOP
        PERFORM allscale.claim_by_hand(c);
    END LOOP;
END $$;

REVOKE ALL ON FUNCTION allscale.claim_by_hand, allscale.claims_without_payment, allscale.give_up_claims FROM PUBLIC;
