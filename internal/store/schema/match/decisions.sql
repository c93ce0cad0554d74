-- Closes a case by a person's decision: accepted, fulfilled, refunded or ignored. It returns NULL once
-- the decision is made. Otherwise it returns the reason why not, and the case stays as it was.
--
-- The caller has checked that this kind of case allows the decision.
CREATE FUNCTION allscale.apply_decision(case_id bigint, decision text, to_order text, who text, why text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c             allscale.cases;
    payment_match text; -- NULL if the case has no payment
    result        record;
    registration  allscale.registrations;
    claim         allscale.paid_orders;
BEGIN
    IF (decision IN ('accepted', 'fulfilled', 'refunded', 'ignored') AND who <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a case is accepted, fulfilled, refunded or ignored, and by somebody';
    END IF;
    -- A webhook's commit takes these three locks in this order too, so the two cannot deadlock.
    PERFORM allscale.take_ordering_lock();
    PERFORM FROM allscale.deliveries WHERE id = (SELECT delivery_id FROM allscale.cases WHERE id = case_id) FOR UPDATE;
    SELECT * INTO c FROM allscale.cases WHERE id = case_id FOR UPDATE;
    IF NOT FOUND THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NOT NULL THEN
        RETURN 'closed';
    END IF;
    SELECT match INTO payment_match FROM allscale.payments p, allscale.current_match(p.seq) WHERE seq = c.payment_seq;

    IF decision = 'accepted' THEN
        IF payment_match IS NULL THEN
            RETURN 'no_payment';
        ELSIF payment_match = 'matched' THEN
            RETURN 'matched';
        ELSIF allscale.is_settled_by_hand(c.payment_seq) THEN
            RETURN 'settled';
        END IF;
        PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.new_registrations));
        SELECT * INTO STRICT result FROM allscale.match_payments(ARRAY[c.payment_seq], by_person => true, to_order => to_order);
        IF result.match <> 'matched' THEN
            RETURN 'order_paid';
        END IF;
        PERFORM allscale.publish_match(result.seq, result.order_id, 'operator');

    -- An order that was fulfilled by hand is claimed with no event, so that no later payment ships it again.
    ELSIF decision = 'fulfilled' AND payment_match <> 'matched' THEN
        PERFORM allscale.match_payments(ARRAY[c.payment_seq], by_person => true);
    ELSIF decision = 'fulfilled' AND payment_match IS NULL AND coalesce(c.order_id, c.checkout_intent_id) IS NOT NULL THEN
        SELECT * INTO registration FROM allscale.registration_of(c.store, c.checkout_intent_id);
        claim.order_key := allscale.order_key(c.order_id, c.checkout_intent_id);
        claim.store := c.store;
        claim.test := registration.test IS TRUE;
        claim.checkout_intent_id := CASE WHEN registration.order_id IS NULL THEN c.checkout_intent_id END;
        PERFORM allscale.claim_orders(ARRAY[claim]);
    END IF;

    UPDATE allscale.cases SET closed_at = now(), resolution = decision, closed_by = who, note = nullif(why, '') WHERE id = c.id;
    UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = c.delivery_id AND outcome = 'quarantined';
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.apply_decision FROM PUBLIC;
