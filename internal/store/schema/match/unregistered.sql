-- Reads on through at most so many payments, and opens a case for each that is still unregistered after the
-- grace time. Only payments since their store first registered a price count. With none due it takes no lock.
--
-- more is true if it should be called again at once, and waiting if a payment's grace time is running.
CREATE FUNCTION allscale.find_unregistered(grace interval, most integer, OUT more boolean, OUT waiting boolean)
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
            SELECT n.store, min(r.registered_at) FROM allscale.new_registrations n, allscale.registration_of(n.store, n.checkout_intent_id) r
            WHERE r.amount IS NOT NULL AND n.store NOT IN (SELECT store FROM allscale.priced_stores) GROUP BY n.store
        )
        SELECT seq, received_at,
            CASE WHEN received_at >= (SELECT since FROM priced WHERE store = next.store)
                THEN (SELECT match FROM allscale.current_match(next.seq)) = 'unregistered' END AS counts
        FROM allscale.payments next WHERE seq > reached ORDER BY seq LIMIT most
    LOOP
        IF p.counts THEN
            waiting := allscale.time_since(p.received_at) < grace;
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
        PERFORM allscale.take_ordering_lock();
        PERFORM allscale.match_again(due || allscale.earlier_of_same_order(due));
        PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(due) seq
        WHERE (SELECT match FROM allscale.current_match(seq)) = 'unregistered' AND NOT allscale.is_settled(seq);
    END IF;
    IF reached > start THEN
        INSERT INTO allscale.cursors AS c (task, seq) VALUES ('unregistered_payments', reached)
        ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq);
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.find_unregistered FROM PUBLIC;
