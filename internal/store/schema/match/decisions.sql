-- Locks a case for a person's action, and returns it. Its id is NULL if there is no such case.
CREATE FUNCTION allscale.lock_case(its_id bigint, OUT c allscale.cases)
LANGUAGE plpgsql AS $$
BEGIN
    -- A webhook's commit takes these three locks in this order too, so the two cannot deadlock.
    PERFORM allscale.take_ordering_lock();
    PERFORM FROM allscale.deliveries WHERE id = (SELECT delivery_id FROM allscale.cases WHERE id = its_id) FOR UPDATE;
    SELECT * INTO c FROM allscale.cases WHERE id = its_id FOR UPDATE;
END $$;

-- The payment that a case's money has become, or NULL. A case that opened before its payment came does not name it.
CREATE FUNCTION allscale.payment_of_case(c allscale.cases) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
DECLARE
    its_transaction text;
BEGIN
    IF c.kind = 'overpaid' THEN
        RETURN coalesce(max(p.seq), c.payment_seq) FROM allscale.payments_of(c.store, c.checkout_intent_id) p, allscale.money_of(p.seq) WHERE excess > 0;
    ELSIF c.payment_seq IS NOT NULL OR c.checkout_intent_id IS NULL THEN
        RETURN c.payment_seq;
    ELSIF c.kind <> 'quarantined' THEN
        RETURN min(seq) FROM allscale.payments_of(c.store, c.checkout_intent_id) p WHERE c.kind = 'in_review' OR allscale.is_held_transfer(p);
    END IF;
    -- A request that could not be read may have been sent again, or recovered from the API. Its body is small, since it named a checkout.
    SELECT allscale.readable(body) ->> 'all_scale_transaction_id' INTO its_transaction FROM allscale.deliveries WHERE id = c.delivery_id;
    RETURN seq FROM allscale.payments_of(c.store, c.checkout_intent_id)
    WHERE transaction_id = its_transaction OR transaction_id IS NULL ORDER BY transaction_id NULLS LAST LIMIT 1;
END $$;

-- Why a payment should not be accepted for an order, or NULL. to_order is NULL for the payment's own.
-- A person may overrule 'unknown_order' and 'other_price'.
CREATE FUNCTION allscale.objection_to_accepting(its_seq bigint, to_order text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    is_test boolean;
    price   allscale.registrations;
BEGIN
    SELECT * INTO p FROM allscale.payments WHERE seq = its_seq;
    SELECT * INTO r FROM allscale.registration_of(p.store, p.checkout_intent_id);
    is_test := allscale.pays_test_order(p, r, to_order);
    IF p.seq IS NULL THEN
        RETURN 'no_payment';
    ELSIF (SELECT match FROM allscale.current_match(p.seq)) = 'matched' THEN
        RETURN 'matched';
    ELSIF allscale.is_settled(p.seq) THEN
        RETURN 'settled';
    ELSIF EXISTS (
        SELECT FROM allscale.order_paid_by(
            p.store, coalesce(to_order, r.order_id, p.order_id), CASE WHEN coalesce(to_order, r.order_id) IS NULL THEN p.checkout_intent_id END, is_test)
        WHERE test = is_test
    ) OR r.test AND to_order IS NULL AND allscale.is_paid_in_other_coins(p, '{}') THEN
        RETURN 'order_paid';
    ELSIF to_order IS NULL OR to_order = coalesce(r.order_id, p.order_id) THEN
        RETURN NULL;
    END IF;

    SELECT newest.* INTO price FROM unnest(ARRAY[is_test, NOT is_test]) WITH ORDINALITY side (test, place), allscale.order_price(p.store, to_order, side.test) newest
    ORDER BY place LIMIT 1;
    RETURN CASE
        WHEN FOUND THEN CASE WHEN NOT allscale.paid_price_is(allscale.facts_of(p, r), price.amount, price.currency) THEN 'other_price' END
        WHEN NOT EXISTS (SELECT FROM allscale.checkouts_for(p.store, to_order)) THEN 'unknown_order'
    END;
END $$;

-- Matches a payment on a person's word, and tells the shop. It returns NULL, or else why not.
CREATE FUNCTION allscale.accept_payment(its_seq bigint, to_order text, insist boolean) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    objection text;
    result    record;
BEGIN
    PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.new_registrations));
    objection := allscale.objection_to_accepting(its_seq, to_order);
    IF objection IS NOT NULL AND NOT (insist AND objection IN ('unknown_order', 'other_price')) THEN
        RETURN objection;
    END IF;
    SELECT * INTO STRICT result FROM allscale.match_payments(ARRAY[its_seq], by_person => true, to_order => to_order);
    IF result.match <> 'matched' THEN
        RETURN 'order_paid';
    END IF;
    PERFORM allscale.publish_match(result.seq, result.order_id, 'operator');
    RETURN NULL;
END $$;

-- Closes a case by a person's decision: accepted, fulfilled, refunded or ignored. It returns NULL once
-- the decision is made. Otherwise it returns the reason why not, and the case stays as it was.
--
-- The caller has checked that this kind of case allows the decision. seen_reopenings, if given, is how
-- often the case had been reopened when the person looked at it.
CREATE FUNCTION allscale.apply_decision(
    its_id bigint, decision text, who text, why text, seen_reopenings integer DEFAULT NULL,
    to_order text DEFAULT NULL, insist boolean DEFAULT false,
    refund_amount numeric DEFAULT NULL, refund_tx text DEFAULT NULL, refunded_at timestamptz DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c       allscale.cases;
    refusal text;
BEGIN
    IF (decision IN ('accepted', 'fulfilled', 'refunded', 'ignored') AND who <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a case is accepted, fulfilled, refunded or ignored, and by somebody';
    END IF;
    c := allscale.lock_case(its_id);
    IF c.id IS NULL THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NOT NULL THEN
        RETURN 'closed';
    ELSIF seen_reopenings <> (SELECT count(*) FROM allscale.reopenings WHERE case_id = c.id) THEN
        RETURN 'stale';
    END IF;

    c.payment_seq := allscale.payment_of_case(c);
    CASE decision
        WHEN 'accepted' THEN refusal := allscale.accept_payment(c.payment_seq, to_order, insist);
        WHEN 'refunded' THEN refusal := allscale.refund_case(c, refund_amount, refund_tx, refunded_at, who);
        WHEN 'fulfilled' THEN PERFORM allscale.claim_by_hand(c);
        WHEN 'ignored' THEN NULL;
    END CASE;
    IF refusal IS NOT NULL THEN
        RETURN refusal;
    END IF;

    UPDATE allscale.cases SET closed_at = now(), resolution = decision, closed_by = who, note = nullif(why, ''), payment_seq = c.payment_seq WHERE id = c.id;
    UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = c.delivery_id AND outcome = 'quarantined';
    IF decision = 'refunded' THEN
        PERFORM allscale.note_if_refunded(c.payment_seq);
    END IF;
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

-- Takes back a person's decision, with its claim on the order or its refund, and opens the case again.
-- It returns NULL, or else the reason why not.
CREATE FUNCTION allscale.undo_decision(its_id bigint, who text, why text, seen_reopenings integer DEFAULT NULL) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c      allscale.cases := allscale.lock_case(its_id);
    p      allscale.payments;
    refund allscale.refunds;
BEGIN
    IF c.id IS NULL THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NULL THEN
        RETURN 'open';
    ELSIF seen_reopenings <> (SELECT count(*) FROM allscale.reopenings WHERE case_id = c.id) THEN
        RETURN 'stale';
    ELSIF c.closed_by IS NULL THEN
        RETURN 'closed_by_itself';
    ELSIF c.resolution = 'accepted' THEN
        RETURN 'final';
    END IF;

    PERFORM allscale.reopen_case(c.id, who, why);
    SELECT * INTO p FROM allscale.payments WHERE seq = c.payment_seq;
    IF c.resolution = 'refunded' THEN
        FOR refund IN SELECT * FROM allscale.refunds r WHERE case_id = c.id AND allscale.stands(r) LOOP
            PERFORM allscale.reverse_refund(refund, who, NULL);
        END LOOP;
    ELSIF c.resolution = 'fulfilled' AND p.seq IS NULL THEN
        PERFORM allscale.give_up_claims(ARRAY(SELECT allscale.claims_without_payment(c.store, c.order_id, c.checkout_intent_id)), c.checkout_intent_id);
    ELSIF c.resolution = 'fulfilled' AND (SELECT match FROM allscale.current_match(p.seq)) <> 'matched' THEN
        PERFORM allscale.give_up_claims(ARRAY(SELECT allscale.claims_of(p)), p.checkout_intent_id);
        PERFORM allscale.account_for(p, who);
    END IF;
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

GRANT EXECUTE ON FUNCTION allscale.objection_to_accepting TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.lock_case, allscale.payment_of_case, allscale.accept_payment, allscale.apply_decision, allscale.undo_decision FROM PUBLIC;
