CREATE FUNCTION allscale.declare_sender(
    sender text, name text, settings text, its_stores text[], its_types text[], its_prefix text, age interval, lasts interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- A lost declaration is soon repeated, and an unreachable standby must not hold it up.
    SET LOCAL synchronous_commit = off;
    INSERT INTO allscale.senders (id, destination, fingerprint, stores, types, order_prefix, configured_at, heard_at, expires_at)
    VALUES (sender, name, settings, its_stores, its_types, its_prefix, now() - age, now(), now() + lasts)
    ON CONFLICT (id) DO UPDATE SET heard_at = excluded.heard_at, expires_at = excluded.expires_at;
    DELETE FROM allscale.senders WHERE id IN (
        SELECT id FROM allscale.senders WHERE expires_at < now() - interval '1 hour' FOR UPDATE SKIP LOCKED);
END $$;

-- Whether the newest settings that any replica has for a destination differ from the given fingerprint. A replica that
-- has not been heard from within heard_within, such as an idling one, does not count.
CREATE FUNCTION allscale.is_superseded(name text, settings text, heard_within interval) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT coalesce((
        SELECT fingerprint <> settings FROM allscale.senders
        WHERE destination = name AND expires_at > now() AND heard_at > now() - heard_within
        ORDER BY configured_at DESC, id LIMIT 1), false)
$$;

CREATE FUNCTION allscale.remove_destination(its_name text) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    DELETE FROM allscale.destinations WHERE name = its_name;
    DELETE FROM allscale.parked_events WHERE destination = its_name;
$$;

REVOKE ALL ON FUNCTION allscale.declare_sender, allscale.is_superseded, allscale.remove_destination FROM PUBLIC;
