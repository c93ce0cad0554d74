-- A person may have accepted or fulfilled a checkout before its registration named an order. This
-- claims that order too, and opens a case if another payment has it. The caller holds the ordering lock.
CREATE FUNCTION allscale.carry_claims(intents text[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    claim  allscale.paid_orders;
    holder bigint;
BEGIN
    FOR claim IN
        SELECT allscale.order_key(r.order_id, NULL), o.store, o.test, NULL, o.payment_seq
        FROM allscale.paid_orders o, allscale.registration_of(o.store, o.checkout_intent_id) r
        WHERE o.checkout_intent_id = ANY (intents) AND allscale.order_key(r.order_id, NULL) <> o.order_key
    LOOP
        PERFORM allscale.claim_orders(ARRAY[claim]);
        SELECT payment_seq INTO holder FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
        IF holder IS DISTINCT FROM claim.payment_seq THEN
            PERFORM allscale.open_payment_case('paid_twice', coalesce(claim.payment_seq, holder));
        END IF;
    END LOOP;
END $$;

-- Of some payments, matches those that were unregistered and now have a price. The caller holds the ordering lock.
CREATE FUNCTION allscale.match_again(seqs bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    last_before_cases bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'before_cases'), 0);
    due               bigint[];
    for_a_person      bigint[];
    result            record;
BEGIN
    PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.payments WHERE seq = ANY (seqs)));
    due := ARRAY(
        SELECT seq FROM allscale.payments p, allscale.current_match(p.seq, p.store, p.checkout_intent_id) m
        WHERE seq = ANY (seqs) AND m.match = 'unregistered' AND m.expected IS NOT NULL AND NOT allscale.is_settled(seq)
        ORDER BY seq);
    -- A person decides about a payment that was refunded in part. And releases before schema 6
    -- never matched a payment late, so their orders may have been fulfilled by hand.
    for_a_person := ARRAY(SELECT seq FROM unnest(due) seq WHERE seq <= last_before_cases OR NOT allscale.may_match_by_itself(seq));
    PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(for_a_person) seq;

    FOR result IN SELECT * FROM allscale.match_payments(ARRAY(SELECT seq FROM unnest(due) seq WHERE seq <> ALL (for_a_person))) LOOP
        PERFORM allscale.end_case('unregistered', result.seq::text, 'judged_again');
        IF result.match = 'matched' THEN
            PERFORM allscale.publish_match(result.seq, result.order_id, 'registration');
        ELSE
            INSERT INTO allscale.late_matches (seq, match, order_id) VALUES (result.seq, result.match, result.order_id);
            PERFORM allscale.open_payment_case(result.match, result.seq);
        END IF;
    END LOOP;
END $$;

-- Takes at most so many registrations from new_registrations, and matches the payments that came before them.
-- It returns whether more may be waiting. With none waiting it takes no lock, and writes nothing.
CREATE FUNCTION allscale.match_late_registrations(most integer) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    intents      text[];
    unregistered bigint[];
BEGIN
    IF NOT EXISTS (SELECT FROM allscale.new_registrations) THEN
        RETURN false;
    END IF;
    -- Once the lock is ours, every payment that can have missed one of these registrations is committed.
    PERFORM allscale.take_ordering_lock();
    WITH removed AS (
        DELETE FROM allscale.new_registrations WHERE ctid = ANY (ARRAY(SELECT ctid FROM allscale.new_registrations LIMIT most)) RETURNING *
    ), batch AS MATERIALIZED (
        SELECT r.* FROM removed n, allscale.registration_of(n.store, n.checkout_intent_id) r
    ), priced AS (
        INSERT INTO allscale.priced_stores AS s (store, since)
        SELECT store, min(registered_at) FROM batch WHERE amount IS NOT NULL GROUP BY store
        ON CONFLICT (store) DO UPDATE SET since = excluded.since WHERE excluded.since < s.since
    ), named AS (
        UPDATE allscale.cases c SET order_id = r.order_id FROM batch r
        WHERE c.checkout_intent_id = ANY (ARRAY(SELECT checkout_intent_id FROM batch))
          AND (c.checkout_intent_id, c.store) = (r.checkout_intent_id, r.store) AND r.order_id IS DISTINCT FROM c.order_id AND r.order_id IS NOT NULL
    )
    SELECT ARRAY(SELECT checkout_intent_id FROM removed), ARRAY(
        SELECT p.seq FROM batch r, allscale.payments_of(r.store, r.checkout_intent_id) p
        WHERE (SELECT match FROM allscale.current_match(p.seq)) = 'unregistered')
    INTO intents, unregistered;

    PERFORM allscale.carry_claims(intents);
    IF unregistered <> '{}' THEN
        PERFORM allscale.match_again(unregistered || allscale.earlier_of_same_order(unregistered));
    END IF;
    RETURN cardinality(intents) = most;
END $$;

REVOKE ALL ON FUNCTION allscale.carry_claims, allscale.match_again, allscale.match_late_registrations FROM PUBLIC;
