-- For a binary that remembers no seq, as during a rolling upgrade.
CREATE FUNCTION allscale.record(arrivals allscale.arrival[]) RETURNS SETOF allscale.verdict
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT * FROM allscale.record_above(arrivals, 0, 0);
END $$;

REVOKE ALL ON FUNCTION allscale.record FROM PUBLIC;
