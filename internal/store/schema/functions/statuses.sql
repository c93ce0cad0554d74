-- AllScale's number for a status of a checkout. Postgres works it out as it plans, so a partial index still applies.
CREATE FUNCTION allscale.status_code(name text) RETURNS integer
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

-- Every negative status is final and means no payment, also one that has no name yet.
CREATE FUNCTION allscale.ended_unpaid(status integer) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT status < 0
$$;

GRANT EXECUTE ON FUNCTION allscale.status_code, allscale.ended_unpaid TO PUBLIC;
