-- Every event gets its seq from draw_seq. Readers follow seq, so it must grow in commit order, and
-- must never repeat a number that they saw before a restore.

-- Tells this transaction the highest seqs that the caller has seen. They are kept as
-- settings because a trigger may draw a seq, and a trigger takes no arguments.
CREATE FUNCTION allscale.set_high_water(seen_payment bigint, seen_payout bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('allscale.seen_payment', seen_payment::text, true), set_config('allscale.seen_payout', seen_payout::text, true);
END $$;

-- True in the usual case, in which keep_ahead would find nothing to do: the last number drawn is the newest
-- payment's, and the caller has seen none higher. It takes a third of keep_ahead's time, and does not check payouts.
CREATE FUNCTION allscale.is_next_seq(seen_payment bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    drawn bigint := pg_sequence_last_value('allscale.payments_seq_seq');
BEGIN
    RETURN (allscale.is_whole() AND drawn >= seen_payment
        AND drawn = (SELECT seq FROM allscale.payments ORDER BY seq DESC LIMIT 1)
        AND pg_sequence_last_value('allscale.deliveries_id_seq') >= (SELECT id FROM allscale.deliveries ORDER BY id DESC LIMIT 1)) IS TRUE;
END $$;

-- Takes the ordering lock until the commit is visible, and moves the sequence past the
-- high-water marks, which are by default those given to set_high_water. It always returns true.
-- The caller must be in READ COMMITTED, to see what the lock's last holder wrote.
CREATE FUNCTION allscale.take_ordering_lock(
    seen_payment bigint DEFAULT coalesce(nullif(current_setting('allscale.seen_payment', true), ''), '0')::bigint,
    seen_payout  bigint DEFAULT coalesce(nullif(current_setting('allscale.seen_payout', true), ''), '0')::bigint
) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock()), set_config('allscale.ordering_lock', 'held', true);
    IF NOT allscale.is_next_seq(seen_payment) THEN
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
    END IF;
    RETURN true;
END $$;

-- Takes the lock first, unless this transaction has done so. Postgres inlines it, so a batch pays no call for each row.
CREATE FUNCTION allscale.draw_seq() RETURNS bigint
LANGUAGE sql AS $$
    SELECT CASE WHEN current_setting('allscale.ordering_lock', true) = 'held' OR allscale.take_ordering_lock()
        THEN nextval('allscale.payments_seq_seq') END
$$;

REVOKE ALL ON FUNCTION allscale.set_high_water, allscale.is_next_seq, allscale.take_ordering_lock, allscale.draw_seq FROM PUBLIC;
