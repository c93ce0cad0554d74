-- The key of the advisory lock under which every seq is drawn: "allscale" in ASCII.
CREATE FUNCTION allscale.ordering_lock() RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT 7020105162008128613
$$;

GRANT EXECUTE ON FUNCTION allscale.ordering_lock TO PUBLIC;
