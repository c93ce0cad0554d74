CREATE FUNCTION allscale.report_replica(replica text, lasts interval, said json) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- Losing a report costs nothing, and an unreachable standby must not hold the report up.
    SET LOCAL synchronous_commit = off;
    INSERT INTO allscale.replicas (id, heard_at, expires_at, report) VALUES (replica, now(), now() + lasts, said)
    ON CONFLICT (id) DO UPDATE SET heard_at = excluded.heard_at, expires_at = excluded.expires_at, report = excluded.report;
    DELETE FROM allscale.replicas WHERE id IN (
        SELECT id FROM allscale.replicas WHERE expires_at < now() - interval '7 days' FOR UPDATE SKIP LOCKED);
END $$;

REVOKE ALL ON FUNCTION allscale.report_replica FROM PUBLIC;
