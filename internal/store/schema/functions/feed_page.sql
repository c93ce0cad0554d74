-- The events after a seq. An event that the filters leave out is returned with NULL data. This is a function so that
-- Postgres caches its plan: planning the query takes longer than reading fifty events.
CREATE FUNCTION allscale.feed_page(after bigint, most integer, stores text[], types text[], order_prefix text)
RETURNS TABLE (id text, seq bigint, type text, created_at timestamptz, store text, data json)
LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET plan_cache_mode = force_generic_plan SET jit = off
AS $$
BEGIN
    RETURN QUERY
    SELECT f.id COLLATE "default", f.seq, f.type, f.created_at, f.store COLLATE "default",
        CASE WHEN allscale.selects(stores, types, order_prefix, f.store, f.type, f.order_id) THEN f.data END
    FROM allscale.feed f WHERE f.seq > after ORDER BY f.seq LIMIT most;
END $$;

GRANT EXECUTE ON FUNCTION allscale.feed_page TO PUBLIC;
