CREATE FUNCTION allscale.ignore_cases(kinds text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT ARRAY(TABLE allscale.ignored_cases) @> kinds OR NOT ARRAY(TABLE allscale.ignored_cases) <@ kinds THEN
        DELETE FROM allscale.ignored_cases WHERE kind <> ALL (kinds);
        INSERT INTO allscale.ignored_cases SELECT unnest(kinds) ON CONFLICT DO NOTHING;
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.ignore_cases FROM PUBLIC;
