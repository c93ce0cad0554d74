-- Whether a destination's filters select an event. Postgres inlines this function and is_wanted.
CREATE FUNCTION allscale.selects(stores text[], types text[], order_prefix text, store text, type text, order_id text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT (stores IS NULL OR store = ANY (stores))
       AND (types IS NULL OR type = ANY (types) OR split_part(type, '.', 1) || '.*' = ANY (types))
       AND (order_prefix = '' OR starts_with(order_id, order_prefix))
$$;

CREATE FUNCTION allscale.is_wanted(d allscale.destinations, store text, type text, order_id text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.selects(d.stores, d.types, d.order_prefix, store, type, order_id)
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

GRANT EXECUTE ON FUNCTION allscale.selects, allscale.is_wanted, allscale.is_awaited TO PUBLIC;
