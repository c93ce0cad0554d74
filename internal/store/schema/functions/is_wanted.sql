-- Whether a destination's filters select an event. Postgres inlines it.
CREATE FUNCTION allscale.is_wanted(d allscale.destinations, store text, type text, order_id text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT (d.stores IS NULL OR store = ANY (d.stores))
       AND (d.types IS NULL OR type = ANY (d.types) OR split_part(type, '.', 1) || '.*' = ANY (d.types))
       AND (d.order_prefix = '' OR starts_with(order_id, d.order_prefix))
$$;

-- Whether some destination has yet to accept one of a payment's events.
CREATE FUNCTION allscale.is_awaited(payment_seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.destinations d,
        (SELECT payment_seq UNION ALL SELECT event_seq FROM allscale.late_matches WHERE seq = payment_seq) events (event_seq)
        WHERE event_seq > d.cursor AND (SELECT allscale.is_wanted(d, store, type, order_id) FROM allscale.feed WHERE seq = event_seq)
           OR EXISTS (SELECT FROM allscale.parked_events WHERE (destination, seq) = (d.name, event_seq) AND next_attempt_at IS NOT NULL));
END $$;

GRANT EXECUTE ON FUNCTION allscale.is_wanted, allscale.is_awaited TO PUBLIC;
