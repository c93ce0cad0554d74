-- A person's decision: accepted, fulfilled, refunded or ignored. Returns NULL once
-- it is made, and otherwise why not, having changed nothing. See keep_ahead for the last two arguments.
--
-- The caller must be in READ COMMITTED, to see what the lock's last holder wrote.
CREATE FUNCTION allscale.decide_case(case_id bigint, decision text, to_order text, who text, why text, seen_payment bigint, seen_payout bigint)
RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c        allscale.cases;
    standing text;
    v        record;
BEGIN
    IF (decision IN ('accepted', 'fulfilled', 'refunded', 'ignored') AND who <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a case is accepted, fulfilled, refunded or ignored, and by somebody';
    END IF;
    -- In the order in which a commit takes them.
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    PERFORM FROM allscale.deliveries WHERE id = (SELECT delivery_id FROM allscale.cases WHERE id = case_id) FOR UPDATE;
    SELECT * INTO c FROM allscale.cases WHERE id = case_id FOR UPDATE;
    IF NOT FOUND THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NOT NULL THEN
        RETURN 'closed';
    END IF;
    SELECT match INTO standing FROM allscale.payments p, allscale.verdict_of(p.seq, p.store, p.checkout_intent_id, NULL) WHERE seq = c.payment_seq;

    IF decision = 'accepted' THEN
        IF standing IS NULL OR c.kind NOT IN ('wrong_amount', 'paid_twice', 'test_coins', 'unregistered') THEN
            RETURN 'no_payment';
        ELSIF standing = 'matched' THEN
            RETURN 'matched';
        ELSIF allscale.is_settled_by_hand(c.payment_seq) THEN
            RETURN 'settled';
        END IF;
        PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.new_registrations));
        SELECT * INTO STRICT v FROM allscale.match_payments(ARRAY[c.payment_seq], true, to_order);
        IF v.match <> 'matched' THEN
            RETURN 'order_paid';
        END IF;
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        PERFORM allscale.publish_match(v.seq, v.order_id, 'operator');
    ELSIF decision = 'fulfilled' AND standing <> 'matched' THEN
        PERFORM allscale.match_payments(ARRAY[c.payment_seq], true);
    ELSIF decision = 'fulfilled' AND standing IS NULL AND coalesce(c.order_id, c.checkout_intent_id) IS NOT NULL THEN
        INSERT INTO allscale.paid_orders (order_key, store, test, checkout_intent_id)
        SELECT allscale.order_key(c.order_id, c.checkout_intent_id), c.store, r.test IS TRUE, CASE WHEN r.order_id IS NULL THEN c.checkout_intent_id END
        FROM (SELECT) one LEFT JOIN allscale.registrations r ON (r.checkout_intent_id, r.store) = (c.checkout_intent_id, c.store)
        ON CONFLICT DO NOTHING;
    END IF;

    UPDATE allscale.cases SET closed_at = now(), resolution = decision, closed_by = who, note = nullif(why, '') WHERE id = c.id;
    UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = c.delivery_id AND outcome = 'quarantined';
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.decide_case FROM PUBLIC;
