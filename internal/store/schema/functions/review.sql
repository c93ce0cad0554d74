-- What the receiver asks for each second. With nothing to do they take no lock and
-- write nothing. The caller must be in READ COMMITTED. See keep_ahead for the last two arguments.

-- Has the payments of some new registrations judged again, and returns whether more are waiting.
CREATE FUNCTION allscale.review_registrations(most integer, seen_payment bigint, seen_payout bigint) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    taken text[];
    paid  bigint[];
BEGIN
    IF NOT EXISTS (SELECT FROM allscale.new_registrations) THEN
        RETURN false;
    END IF;
    -- Once it is ours, every payment that can have missed one of these is committed.
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    WITH removed AS (
        DELETE FROM allscale.new_registrations WHERE ctid = ANY (ARRAY(SELECT ctid FROM allscale.new_registrations LIMIT most)) RETURNING *
    ), batch AS MATERIALIZED (
        SELECT r.* FROM removed n,
        LATERAL (SELECT * FROM allscale.registrations WHERE (checkout_intent_id, store) = (n.checkout_intent_id, n.store) OFFSET 0) r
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
        SELECT p.seq FROM batch r,
        LATERAL (SELECT seq FROM allscale.payments WHERE checkout_intent_id = r.checkout_intent_id AND store || '' = r.store OFFSET 0) p
        WHERE (SELECT match FROM allscale.verdict_of(p.seq, NULL, NULL, NULL)) = 'unregistered')
    INTO taken, paid;

    PERFORM allscale.carry_claims(taken);
    IF paid <> '{}' THEN
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        PERFORM allscale.match_again(paid || allscale.earlier_of_same_order(paid));
    END IF;
    RETURN cardinality(taken) = most;
END $$;

-- Follows the payments, and opens a case for each that is still unregistered after the grace time.
-- more is true if it should be called again at once, and waiting if a payment's time is running.
CREATE FUNCTION allscale.review_unregistered(grace interval, most integer, seen_payment bigint, seen_payout bigint, OUT more boolean, OUT waiting boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    start   bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'unregistered_payments'), 0);
    reached bigint;
    passed  integer := 0;
    due     bigint[] := '{}';
    p       record;
BEGIN
    waiting := false;
    more := false;
    -- Until a price is registered no payment counts, so none need be read.
    reached := greatest(start, (
        SELECT max(seq) FROM allscale.payments
        WHERE NOT EXISTS (SELECT FROM allscale.priced_stores) AND NOT EXISTS (SELECT FROM allscale.new_registrations)));
    FOR p IN
        WITH priced AS MATERIALIZED (
            SELECT store, since FROM allscale.priced_stores
            UNION ALL
            SELECT store, min(registered_at) FROM allscale.new_registrations n,
            LATERAL (SELECT registered_at FROM allscale.registrations WHERE (checkout_intent_id, store) = (n.checkout_intent_id, n.store) AND amount IS NOT NULL OFFSET 0) r
            WHERE store NOT IN (SELECT store FROM allscale.priced_stores) GROUP BY store
        )
        SELECT seq, received_at,
            CASE WHEN received_at >= (SELECT since FROM priced WHERE store = next.store)
                THEN (SELECT match FROM allscale.verdict_of(next.seq, NULL, NULL, NULL)) = 'unregistered' END AS counts
        FROM allscale.payments next WHERE seq > reached ORDER BY seq LIMIT most
    LOOP
        IF p.counts THEN
            waiting := p.received_at > now() - grace;
            EXIT WHEN waiting;
            due := due || p.seq;
        END IF;
        reached := p.seq;
        passed := passed + 1;
        -- Opening a case takes longer than passing a payment, and happens under the lock.
        more := passed = most OR cardinality(due) = most / 20;
        EXIT WHEN more;
    END LOOP;

    IF due <> '{}' THEN
        PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        PERFORM allscale.match_again(due || allscale.earlier_of_same_order(due));
        PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(due) seq
        WHERE (SELECT match FROM allscale.verdict_of(seq, NULL, NULL, NULL)) = 'unregistered' AND NOT allscale.is_settled_by_hand(seq);
    END IF;
    IF reached > start THEN
        INSERT INTO allscale.cursors AS c (task, seq) VALUES ('unregistered_payments', reached)
        ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq);
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.review_registrations, allscale.review_unregistered FROM PUBLIC;
