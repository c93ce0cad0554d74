-- Whether the tables have their keys, which is false while a restore is under way. A restore adds a table's key only
-- after its rows, and until then a payment that is already stored would look new.
CREATE FUNCTION allscale.is_whole() RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT num_nulls(
        to_regclass('allscale.payments_pkey'), to_regclass('allscale.claim_link_events_pkey'), to_regclass('allscale.deliveries_pkey'),
        to_regclass('allscale.other_events_pkey'), to_regclass('allscale.registrations_pkey'), to_regclass('allscale.payment_matches_pkey'),
        to_regclass('allscale.erasures_pkey'), to_regclass('allscale.paid_orders_pkey'), to_regclass('allscale.paid_orders_checkout'),
        to_regclass('allscale.cases_subject_kind_key'), to_regclass('allscale.late_matches_pkey')) = 0
$$;

-- Makes sure that no seq is drawn at or below one that a reader may have seen. The arguments are the highest seqs that
-- the caller knows of. It writes nothing, and takes no lock, unless the database was moved or has gone back.
CREATE FUNCTION allscale.keep_ahead(seen_payment bigint, seen_payout bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- A plan cached while the tables were empty must still suit them when full.
SET enable_seqscan = off SET enable_sort = off SET jit = off
AS $$
DECLARE
    c    record;
    seen bigint;
BEGIN
    IF NOT allscale.is_whole() THEN
        RAISE object_not_in_prerequisite_state
            USING MESSAGE = 'a table of the allscale schema has no primary key, as while it is being restored';
    END IF;

    FOR c IN SELECT * FROM allscale.counters LOOP
        seen := CASE c.table_name WHEN 'payments' THEN seen_payment WHEN 'claim_link_events' THEN seen_payout END;
        -- A seq beyond the table's rows means that the database went back, unless this very database drew that seq
        -- last. In that case the newest rows were merely deleted.
        IF seen > c.taken AND NOT (seen = c.drawn AND c.drawn_here) THEN
            PERFORM allscale.resume_above(c.table_name, seen);
        ELSIF c.taken > c.drawn THEN
            PERFORM allscale.resume_above(c.table_name, NULL);
        END IF;
    END LOOP;
END $$;

REVOKE ALL ON FUNCTION allscale.is_whole, allscale.keep_ahead FROM PUBLIC;
