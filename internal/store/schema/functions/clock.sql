-- A clock may be set forward by mistake, and then back. The times that were stored in between then lie in the future.

-- True of a time that is further ahead than two servers' clocks may differ.
CREATE FUNCTION allscale.is_far_ahead(moment timestamptz) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT moment > now() + interval '5 minutes'
$$;

-- How long ago something happened. A time far ahead counts as that long ago, so that nothing waits for it.
CREATE FUNCTION allscale.time_since(moment timestamptz) RETURNS interval
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN allscale.is_far_ahead(moment) THEN moment - now() WHEN moment > now() THEN '0' ELSE now() - moment END
$$;

-- True of a watch that a clock which was ahead has scheduled. No pause is longer than an hour, or half the watch's age.
CREATE FUNCTION allscale.is_watch_ahead(i allscale.checkout_intents) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.is_far_ahead(greatest(
        i.watched_at, i.checked_at, i.confirmed_at,
        i.next_check_at - greatest(interval '1 hour', (now() - i.watched_at) / 2)))
$$;

-- Brings back every due time and lease that lies in the future by mistake, and returns true if there may be more.
-- It usually reads a few hundred rows and writes none. It passes over a row that is locked, and so never waits.
CREATE FUNCTION allscale.mend_future_times() RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    sample  constant integer := 100;
    at_once constant integer := 5000;
    more    boolean := false;
BEGIN
    -- What is lost is mended again, and an unreachable standby must not hold it up.
    SET LOCAL synchronous_commit = off;

    -- If any watch is ahead, so are some of those that are due last. They are mended last, to keep showing it.
    IF EXISTS (
        SELECT FROM (SELECT i FROM allscale.checkout_intents i WHERE next_check_at IS NOT NULL ORDER BY next_check_at DESC LIMIT sample) latest
        WHERE allscale.is_watch_ahead(latest.i)
    ) THEN
        UPDATE allscale.checkout_intents SET
            next_check_at = now(),
            watched_at    = least(watched_at, now()),
            checked_at    = CASE WHEN checked_at > now() THEN now() ELSE checked_at END,
            confirmed_at  = CASE WHEN confirmed_at > now() THEN now() ELSE confirmed_at END
        WHERE (checkout_intent_id, store) IN (
            SELECT checkout_intent_id, store FROM allscale.checkout_intents i
            WHERE next_check_at IS NOT NULL AND allscale.is_watch_ahead(i)
            ORDER BY next_check_at LIMIT at_once FOR UPDATE SKIP LOCKED);
        more := FOUND;
    END IF;

    -- A shop's Retry-After puts an event off for a day at most.
    UPDATE allscale.parked_events SET next_attempt_at = now(), attempted_at = least(attempted_at, now())
    WHERE (destination, seq) IN (
        SELECT latest.destination, latest.seq FROM allscale.destinations d, LATERAL (
            SELECT * FROM allscale.parked_events WHERE destination = d.name AND next_attempt_at IS NOT NULL
            ORDER BY next_attempt_at DESC LIMIT sample
        ) latest, LATERAL (
            SELECT FROM allscale.parked_events
            WHERE (destination, seq) = (latest.destination, latest.seq) AND next_attempt_at IS NOT NULL
              AND allscale.is_far_ahead(greatest(latest.attempted_at, latest.next_attempt_at - interval '24 hours'))
            FOR UPDATE SKIP LOCKED
        ) free);
    more := more OR FOUND;

    UPDATE allscale.destinations SET held_until = now()
    WHERE name IN (SELECT name FROM allscale.destinations WHERE allscale.is_far_ahead(held_until) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.notices SET held_until = now()
    WHERE one IN (SELECT one FROM allscale.notices WHERE allscale.is_far_ahead(held_until) FOR UPDATE SKIP LOCKED);

    -- A sender that still runs declares itself again within seconds.
    UPDATE allscale.senders SET
        configured_at = least(configured_at, now()),
        heard_at      = least(heard_at, now()),
        expires_at    = CASE WHEN allscale.is_far_ahead(heard_at) THEN now() ELSE expires_at END
    WHERE id IN (SELECT id FROM allscale.senders WHERE allscale.is_far_ahead(greatest(configured_at, heard_at)) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.replicas SET heard_at = now(), expires_at = now() + (expires_at - heard_at)
    WHERE id IN (SELECT id FROM allscale.replicas WHERE allscale.is_far_ahead(heard_at) FOR UPDATE SKIP LOCKED);

    UPDATE allscale.priced_stores SET since = now()
    WHERE store IN (SELECT store FROM allscale.priced_stores WHERE allscale.is_far_ahead(since) FOR UPDATE SKIP LOCKED);

    RETURN more;
END $$;

GRANT EXECUTE ON FUNCTION allscale.is_far_ahead, allscale.time_since, allscale.is_watch_ahead TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.mend_future_times FROM PUBLIC;
