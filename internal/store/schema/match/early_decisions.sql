-- A person may close a case before its money has become a payment, as while AllScale reviews it. That decision
-- holds for one payment of the checkout, when it comes. The callers of these functions hold the ordering lock.

-- Gives a payment the claims that were made when its order was fulfilled by hand. It returns
-- false, and changes nothing, if the person cannot have meant this money, or another payment has the order.
CREATE FUNCTION allscale.take_over_claims(p allscale.payments, r allscale.registrations, case_order text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    claims allscale.paid_orders[];
    claim  allscale.paid_orders;
BEGIN
    PERFORM allscale.carry_claims(ARRAY[p.checkout_intent_id]);
    claims := ARRAY(SELECT allscale.claims_without_payment(p.store, case_order, p.checkout_intent_id));
    IF claims = '{}'
        OR r.amount IS NOT NULL AND NOT allscale.paid_price_is(allscale.facts_of(p, r), r.amount, r.currency)
        OR EXISTS (
            SELECT FROM allscale.payments_of(p.store, p.checkout_intent_id)
            WHERE seq < p.seq AND allscale.is_test_chain(chain_id) = allscale.is_test_chain(p.chain_id))
        OR EXISTS (
            SELECT FROM allscale.order_paid_by(p.store, coalesce(r.order_id, p.order_id), p.checkout_intent_id, claims[1].test)
            WHERE payment_seq IS NOT NULL)
    THEN
        RETURN false;
    END IF;

    PERFORM allscale.free_order(old) FROM unnest(claims) old;
    PERFORM allscale.match_payments(ARRAY[p.seq], by_person => true);
    -- The case may have named another order than the payment does. That one stays paid too.
    FOREACH claim IN ARRAY claims LOOP
        claim.payment_seq := p.seq;
        IF EXISTS (SELECT FROM allscale.paid_orders WHERE (checkout_intent_id, store, test) = (claim.checkout_intent_id, claim.store, claim.test)) THEN
            claim.checkout_intent_id := NULL;
        END IF;
        PERFORM allscale.claim_orders(ARRAY[claim]);
    END LOOP;
    RETURN true;
END $$;

-- Applies to a new payment what was decided before it came. It returns the match that follows, or NULL if the rule is to decide.
CREATE FUNCTION allscale.follow_early_decisions(p allscale.payments, r allscale.registrations) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    early     allscale.cases[];
    refunded  bigint[];
    fulfilled bigint[];
BEGIN
    -- Nobody meant worthless coins, when they decided about a real order.
    IF allscale.is_test_chain(p.chain_id) AND r.test IS FALSE THEN
        RETURN NULL;
    END IF;
    -- Two quarantined requests may be two payments, so take only the oldest case of each kind.
    early := ARRAY(
        SELECT DISTINCT ON (kind) c FROM allscale.cases c
        WHERE checkout_intent_id = p.checkout_intent_id AND store || '' = p.store
          AND payment_seq IS NULL AND resolution IN ('fulfilled', 'refunded')
          AND NOT EXISTS (SELECT FROM allscale.refunds WHERE case_id = c.id AND payment_seq IS NOT NULL)
        ORDER BY kind, id);
    -- A refund of held funds is not booked against another transfer, though a person is still asked about that one.
    refunded := ARRAY(SELECT id FROM unnest(early) WHERE resolution = 'refunded' AND (kind <> 'funds_held' OR allscale.is_held_transfer(p) IS NOT FALSE));
    fulfilled := ARRAY(SELECT id FROM unnest(early) WHERE resolution = 'fulfilled');

    IF refunded <> '{}' THEN
        UPDATE allscale.cases SET payment_seq = p.seq WHERE id = ANY (refunded);
        UPDATE allscale.refunds SET payment_seq = p.seq WHERE case_id = ANY (refunded);
        PERFORM allscale.note_if_refunded(p.seq);
    END IF;
    -- What is left of the money is not the price. A refund of only the excess leaves the price whole.
    IF EXISTS (SELECT FROM unnest(early) WHERE resolution = 'refunded' AND kind <> 'overpaid') THEN
        RETURN 'wrong_amount';
    END IF;

    IF fulfilled <> '{}' AND allscale.take_over_claims(p, r, (SELECT max(order_id) FROM unnest(early) WHERE resolution = 'fulfilled')) THEN
        UPDATE allscale.cases SET payment_seq = p.seq WHERE id = ANY (fulfilled);
        RETURN 'paid_twice';
    END IF;
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.take_over_claims, allscale.follow_early_decisions FROM PUBLIC;
