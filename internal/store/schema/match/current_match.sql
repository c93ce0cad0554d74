-- A payment's match and order as they are now. Its payment.received event keeps those that it had at first.
-- Beside the five values of an event's match, it is 'declined' once the shop has declined the payment.
-- Postgres inlines it, and looks up only the columns that are asked for.
CREATE FUNCTION allscale.current_match(payment_seq bigint, store_name text DEFAULT NULL, intent text DEFAULT NULL, own_order text DEFAULT NULL)
RETURNS TABLE (match text, order_id text, expected json)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT
        coalesce(
            (SELECT match FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT match FROM allscale.payment_matches WHERE seq = payment_seq),
            'unregistered'),
        coalesce(
            (SELECT order_id FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT order_id FROM allscale.registration_of(store_name, intent)),
            own_order),
        (SELECT allscale.price_json(amount, currency) FROM allscale.registration_of(store_name, intent))
$$;

GRANT EXECUTE ON FUNCTION allscale.current_match TO PUBLIC;
