-- Why an event cannot be declined: 'unknown' or 'not_matched'. NULL if it can. With a store's name, other stores' events are unknown.
CREATE FUNCTION allscale.objection_to_declining(event_seq bigint, store_name text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
    its_match text;
BEGIN
    SELECT data ->> 'match' INTO its_match FROM allscale.feed WHERE seq = event_seq AND store = coalesce(store_name, store);
    RETURN CASE WHEN NOT FOUND THEN 'unknown' WHEN its_match IS DISTINCT FROM 'matched' THEN 'not_matched' END;
END $$;

-- The shop's call. It only adds to a queue, and so takes no lock that a webhook needs.
CREATE FUNCTION allscale.decline_event(seq bigint, reason text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    CASE allscale.objection_to_declining(seq, NULL)
        WHEN 'unknown' THEN
            RAISE no_data_found USING MESSAGE = format('no event has the seq %s', coalesce(seq::text, 'NULL'));
        WHEN 'not_matched' THEN
            RAISE object_not_in_prerequisite_state USING MESSAGE = format('event %s is not matched, so there is nothing to decline', seq);
        ELSE
            INSERT INTO allscale.new_declines (event_seq, reason) VALUES (seq, left(reason, 200));
    END CASE;
END $$;

COMMENT ON FUNCTION allscale.decline_event IS 'Says that the shop will not fulfil an order for a matched event. It takes effect within seconds of the commit.';

-- Gives an order that a decline has freed to the oldest payment that was waiting for it as paid_twice, if that passes the rule.
-- This runs under the ordering lock, so it tries only the first few. The others keep their cases.
CREATE FUNCTION allscale.match_waiting(store_name text, its_order text, intent text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    most_tries CONSTANT integer := 20;
    -- An order that was paid twice before cases existed may have been fulfilled twice by hand.
    last_before_cases bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'before_cases'), 0);
    waiting           bigint;
    result            record;
BEGIN
    FOR waiting IN
        SELECT seq FROM (SELECT DISTINCT seq FROM allscale.payments_for(store_name, its_order, intent) seq ORDER BY seq OFFSET 0) other
        WHERE seq > last_before_cases
          AND NOT EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (seq::text, 'paid_twice') AND closed_by IS NOT NULL OFFSET 0)
          AND (
            SELECT m.match = 'paid_twice' AND (m.order_id = its_order OR p.checkout_intent_id = intent)
            FROM allscale.payments p, allscale.current_match(p.seq, p.store, p.checkout_intent_id, p.order_id) m WHERE p.seq = other.seq)
        ORDER BY seq LIMIT most_tries
    LOOP
        CONTINUE WHEN NOT allscale.may_match_by_itself(waiting);
        SELECT * INTO STRICT result FROM allscale.match_payments(ARRAY[waiting]);
        IF result.match = 'matched' THEN
            PERFORM allscale.end_case('paid_twice', waiting::text, 'judged_again');
            PERFORM allscale.publish_match(waiting, result.order_id, 'registration');
            RETURN;
        END IF;
    END LOOP;
END $$;

-- Takes an order away from a matched event, and tells a person. It returns false, and changes
-- nothing, unless that very event holds the order. The caller holds the ordering lock.
CREATE FUNCTION allscale.apply_decline(declined_seq bigint, why text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    event  record;
    p      allscale.payments;
    claims allscale.paid_orders[];
BEGIN
    SELECT order_id, (data ->> 'seq')::bigint AS payment_seq INTO event FROM allscale.feed WHERE seq = declined_seq;
    SELECT * INTO p FROM allscale.payments WHERE seq = event.payment_seq;
    claims := ARRAY(SELECT allscale.claims_of(p));
    IF claims = '{}'
        OR (SELECT match FROM allscale.current_match(p.seq)) <> 'matched'
        OR declined_seq <> coalesce((SELECT event_seq FROM allscale.late_matches WHERE seq = p.seq), p.seq)
    THEN
        RETURN false;
    END IF;

    INSERT INTO allscale.declines (event_seq, payment_seq, order_id, reason)
    SELECT declined_seq, p.seq, event.order_id,
        CASE WHEN NOT EXISTS (SELECT FROM allscale.erasures WHERE (kind, number) = ('payment', p.seq)) THEN nullif(left(why, 200), '') END;
    -- A payment that was accepted for another order goes back to its own.
    INSERT INTO allscale.late_matches (seq, match, order_id)
    VALUES (p.seq, 'declined', (SELECT order_id FROM allscale.registration_of(p.store, p.checkout_intent_id)))
    ON CONFLICT (seq) DO UPDATE SET match = excluded.match, order_id = excluded.order_id;
    PERFORM allscale.withdraw_from_senders(p.seq);

    -- Whoever closed one of its cases as fulfilled went by the event, which the shop has now refused.
    PERFORM allscale.reopen_case(id) FROM allscale.cases WHERE payment_seq = p.seq AND resolution = 'fulfilled';
    IF NOT EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = p.seq) THEN
        PERFORM allscale.reopen_payment_case('declined', p.seq, NULL);
    END IF;

    PERFORM allscale.give_up_claims(claims, p.checkout_intent_id);
    PERFORM allscale.match_waiting(p.store, allscale.order_of(claim), p.checkout_intent_id) FROM unnest(claims) claim;
    RETURN true;
END $$;

-- A decline that comes by HTTP. It returns 'declined', 'unchanged' or the objection.
CREATE FUNCTION allscale.decline_now(event_seq bigint, store_name text, why text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    outcome text := allscale.objection_to_declining(event_seq, store_name);
BEGIN
    IF outcome IS NULL THEN
        PERFORM allscale.take_ordering_lock();
        outcome := CASE WHEN allscale.apply_decline(event_seq, why) THEN 'declined' ELSE 'unchanged' END;
        PERFORM allscale.commit_durably();
    END IF;
    RETURN outcome;
END $$;

-- Applies at most so many of the declines that came by SQL, and returns whether more may be waiting.
-- With none waiting it takes no lock, and writes nothing.
CREATE FUNCTION allscale.apply_new_declines(most integer) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    next  allscale.new_declines;
    taken integer := 0;
BEGIN
    IF NOT EXISTS (SELECT FROM allscale.new_declines) THEN
        RETURN false;
    END IF;
    PERFORM allscale.take_ordering_lock();
    FOR next IN
        WITH removed AS (
            DELETE FROM allscale.new_declines WHERE id = ANY (ARRAY(SELECT id FROM allscale.new_declines LIMIT most)) RETURNING *
        )
        SELECT * FROM removed ORDER BY event_seq
    LOOP
        PERFORM allscale.apply_decline(next.event_seq, next.reason);
        taken := taken + 1;
    END LOOP;
    RETURN taken = most;
END $$;

REVOKE ALL ON FUNCTION allscale.objection_to_declining, allscale.decline_event, allscale.match_waiting, allscale.apply_decline,
    allscale.decline_now, allscale.apply_new_declines FROM PUBLIC;
