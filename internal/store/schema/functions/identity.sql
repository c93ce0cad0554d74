-- Identifies this database. instance is the same on its standbys, but differs in a database that a dump was restored
-- into. lineage is the same in every copy.
CREATE FUNCTION allscale.identity(OUT instance text, OUT lineage text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    cluster bigint;
BEGIN
    BEGIN
        SELECT system_identifier INTO cluster FROM pg_control_system();
    EXCEPTION WHEN insufficient_privilege OR feature_not_supported THEN
        NULL; -- some managed services withhold pg_control_system()
    END;
    SELECT extract(epoch FROM min(tstamp)) INTO lineage FROM allscale.migrations;
    -- A Neon branch is a copy of the database's files, so only its timeline id tells it from the original.
    SELECT left(encode(sha256(convert_to(concat_ws(' ',
        coalesce(cluster::text, lineage), oid, current_setting('neon.timeline_id', true)), 'UTF8')), 'hex'), 12)
    INTO instance FROM pg_database WHERE datname = current_database();
END $$;

REVOKE ALL ON FUNCTION allscale.identity FROM PUBLIC;
