-- Moves a table's sequence past every number in use. seen, if not NULL, is a seq that the table once had and has lost.
-- The function then notes the loss in rewinds, opens a case, and leaves a gap of at least a million. The gap is for
-- seqs that were drawn after the caller learnt of seen, and is wider than their number can be.
CREATE FUNCTION allscale.resume_above(counted_table text, seen bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    c     record;
    above bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    SELECT * INTO STRICT c FROM allscale.counters WHERE table_name = counted_table;
    above := greatest(c.taken, c.drawn);
    IF seen >= c.taken THEN -- false if seen is NULL, or if another replica has just noted this loss
        above := (greatest(seen, above) / 1000000 + 2) * 1000000;
        INSERT INTO allscale.rewinds (table_name, resumed_above, last_kept, last_seen)
        VALUES (counted_table, above, c.taken, seen);
        -- One restore takes both payments and claim_link_events back, and should open only one case.
        IF NOT EXISTS (SELECT FROM allscale.cases WHERE kind = 'went_back' AND closed_at IS NULL) THEN
            PERFORM allscale.open_case('went_back', counted_table || ':' || above,
                detail => format('allscale.%s ended at seq %s, and new rows start above %s', counted_table, c.taken, above));
        END IF;
    END IF;
    IF above > c.drawn THEN
        PERFORM setval(c.sequence_name, above);
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.resume_above FROM PUBLIC;
