-- For a migration's new functions. It takes them from PUBLIC, and gives them to every role that may record payments.
-- A receiver can run under a role that does not own the schema, and must go on working.
-- It finds those roles by record_above, the released name, since an operator's grants may be older than record_batch.
CREATE FUNCTION allscale.restrict_to_receivers(VARIADIC functions regproc[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    names     text := array_to_string(functions, ', ');
    role_name text;
BEGIN
    EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', names);
    FOR role_name IN
        SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE oid = 'allscale.record_above'::regproc
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', names, role_name);
    END LOOP;
END $$;

REVOKE ALL ON FUNCTION allscale.restrict_to_receivers FROM PUBLIC;
