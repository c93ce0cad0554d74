-- For migrations. A receiver may run under a role that does not own the schema. This lets
-- each such role run some new functions, and knows the role by its right to record payments.
CREATE FUNCTION allscale.grant_to_receivers(VARIADIC functions regproc[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    role_name text;
BEGIN
    FOR role_name IN
        SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_proc, aclexplode(proacl)
        WHERE oid IN ('allscale.record'::regproc, 'allscale.record_above'::regproc)
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', array_to_string(functions, ', '), role_name);
    END LOOP;
END $$;

REVOKE ALL ON FUNCTION allscale.grant_to_receivers FROM PUBLIC;
