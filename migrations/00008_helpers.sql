-- +goose Up

-- Named look-ups and statuses, and the granting of rights, for the migrations that follow.

-- BEGIN COPY OF functions/lookups.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.registration_of(store_name text, intent text) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations WHERE (checkout_intent_id, store) = (intent, store_name) OFFSET 0
$$;

CREATE OR REPLACE FUNCTION allscale.registrations_for(store_name text, its_order text) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations
    WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order -- the index is in lower case
      AND store || '' = store_name
    OFFSET 0
$$;

CREATE OR REPLACE FUNCTION allscale.watch_of(store_name text, intent text) RETURNS SETOF allscale.checkout_intents
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.checkout_intents WHERE (checkout_intent_id, store) = (intent, store_name) OFFSET 0
$$;

CREATE OR REPLACE FUNCTION allscale.payments_of(store_name text, intent text) RETURNS SETOF allscale.payments
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.payments WHERE checkout_intent_id = intent AND store || '' = store_name OFFSET 0
$$;

GRANT EXECUTE ON FUNCTION allscale.registration_of, allscale.registrations_for, allscale.watch_of, allscale.payments_of TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/statuses.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.status_code(name text) RETURNS integer
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    CASE name -- any other name is an error
        WHEN 'CREATED' THEN RETURN 1;
        WHEN 'PAYING' THEN RETURN 2;
        WHEN 'TEMP_WALLET_RECEIVED' THEN RETURN 3;
        WHEN 'PENDING_MANUAL_OPERATION' THEN RETURN 4;
        WHEN 'SEND_BACK' THEN RETURN 5;
        WHEN 'ON_CHAIN' THEN RETURN 10;
        WHEN 'CONFIRMED' THEN RETURN 20;
        WHEN 'FAILED' THEN RETURN -1;
        WHEN 'REJECTED' THEN RETURN -2;
        WHEN 'UNDERPAID' THEN RETURN -3;
        WHEN 'CANCELED' THEN RETURN -4;
        WHEN 'TIMEOUT' THEN RETURN -5;
    END CASE;
END $$;

CREATE OR REPLACE FUNCTION allscale.ended_unpaid(status integer) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT status < 0
$$;

GRANT EXECUTE ON FUNCTION allscale.status_code, allscale.ended_unpaid TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/restrict_to_receivers.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.restrict_to_receivers(VARIADIC functions regproc[]) RETURNS void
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
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.restrict_to_receivers');
