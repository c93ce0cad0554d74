-- A checkout can be paid after its watch has ended, and that webhook can be lost.
-- So whenever a shop registers, watches or looks up such a checkout, AllScale is asked about it again.

CREATE FUNCTION allscale.may_ask_again(i allscale.checkout_intents) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT i.end_reason IN ('not_found', 'gave_up')
        OR i.end_reason = 'final' AND allscale.ended_unpaid(i.status) AND i.next_check_at IS NULL
$$;

-- The new values of a watch that may be asked about again. One that ended with no answer starts afresh.
-- One that ended unpaid stays ended, and gets one more check. Those checks grow rarer, however often the shop asks.
CREATE FUNCTION allscale.asked_again(i allscale.checkout_intents, OUT watched_at timestamptz, OUT next_check_at timestamptz, OUT end_reason text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    ended_for  interval;
    last_asked timestamptz := CASE WHEN i.last_error IS NULL THEN least(i.checked_at, now()) ELSE now() END;
BEGIN
    IF i.end_reason <> 'final' THEN
        watched_at := now();
        next_check_at := now();
        RETURN;
    END IF;
    SELECT allscale.time_since(seen_at) INTO ended_for FROM allscale.checkout_statuses
    WHERE (checkout_intent_id, store, status) = (i.checkout_intent_id, i.store, i.status);
    watched_at := i.watched_at;
    next_check_at := greatest(now(), last_asked + least(greatest(ended_for / 10, interval '3 seconds'), interval '5 minutes'));
    end_reason := i.end_reason;
END $$;

GRANT EXECUTE ON FUNCTION allscale.may_ask_again TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.asked_again FROM PUBLIC;
