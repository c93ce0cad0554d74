-- A kind of case is ignored only if every running replica says so. Each has a vote, which expires unless it is renewed.

CREATE FUNCTION allscale.agreed_kinds() RETURNS SETOF text
LANGUAGE sql STABLE AS $$
    SELECT DISTINCT kind FROM allscale.ignore_votes, unnest(kinds) kind
    WHERE NOT EXISTS (SELECT FROM allscale.ignore_votes other WHERE kind <> ALL (other.kinds))
$$;

-- Casts or renews a replica's vote, and brings ignored_cases up to date. A replica calls it every second, or after
-- each sleep of idle_interval. It writes only twice a minute, or when something has changed.
CREATE FUNCTION allscale.vote_to_ignore(voter text, its_kinds text[], idle_interval interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    lasts     CONSTANT interval := interval '90 seconds' + idle_interval;
    renewal   CONSTANT interval := interval '30 seconds';
    time_left CONSTANT interval := (SELECT expires_at - now() FROM allscale.ignore_votes WHERE (replica, kinds) = (voter, its_kinds));
BEGIN
    IF time_left BETWEEN lasts - renewal AND lasts + renewal
        AND NOT EXISTS (SELECT FROM allscale.ignore_votes WHERE expires_at <= now())
        AND ARRAY(SELECT * FROM allscale.agreed_kinds() ORDER BY 1) = ARRAY(TABLE allscale.ignored_cases ORDER BY 1)
    THEN
        RETURN;
    END IF;
    -- A lost vote is soon cast again, and an unreachable standby must not hold it up.
    SET LOCAL synchronous_commit = off;
    PERFORM pg_advisory_xact_lock(hashtext('allscale.vote_to_ignore'), 0);

    -- This replica is new, or is late. Postgres may have been away, so the others get time to vote again too.
    IF time_left IS NULL OR time_left < renewal * 1.5 THEN
        UPDATE allscale.ignore_votes SET expires_at = greatest(expires_at, now() + renewal);
    END IF;
    INSERT INTO allscale.ignore_votes (replica, kinds, expires_at) VALUES (voter, its_kinds, now() + lasts)
    ON CONFLICT (replica, kinds) DO UPDATE SET expires_at = excluded.expires_at;
    DELETE FROM allscale.ignore_votes WHERE expires_at <= now();

    DELETE FROM allscale.ignored_cases WHERE kind NOT IN (SELECT allscale.agreed_kinds());
    INSERT INTO allscale.ignored_cases SELECT allscale.agreed_kinds() ON CONFLICT DO NOTHING;
END $$;

-- For a replica that stops. The others count again at their next turn, and with no others ignored_cases stays as it is.
CREATE FUNCTION allscale.withdraw_vote(voter text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    SET LOCAL synchronous_commit = off;
    DELETE FROM allscale.ignore_votes WHERE replica = voter;
END $$;

-- The vote of a release up to schema 6. It says neither who it is nor how long it sleeps, so it is taken to sleep as long as any replica.
CREATE FUNCTION allscale.ignore_cases(kinds text[]) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.vote_to_ignore('', ARRAY(SELECT DISTINCT unnest(kinds) ORDER BY 1), greatest(max(expires_at - heard_at) - interval '90 seconds', '0'))
    FROM allscale.replicas WHERE expires_at > now()
$$;

REVOKE ALL ON FUNCTION allscale.agreed_kinds, allscale.vote_to_ignore, allscale.withdraw_vote, allscale.ignore_cases FROM PUBLIC;
