-- A payment's match and order as they are now. Its payment.received event keeps those that it had at first.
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

-- True if a person has refunded a payment, or fulfilled its order by hand. No event may then ask the shop to fulfil for it.
CREATE FUNCTION allscale.is_settled_by_hand(seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.cases
        WHERE payment_seq = seq AND (resolution = 'fulfilled' OR resolution = 'refunded' AND kind <> 'overpaid'));
END $$;

GRANT EXECUTE ON FUNCTION allscale.current_match, allscale.is_settled_by_hand TO PUBLIC;
