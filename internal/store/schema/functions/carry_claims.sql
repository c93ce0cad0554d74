-- A person may have settled a checkout before its registration named an order. That order
-- is then paid too, or else was paid twice. The caller holds the ordering lock.
CREATE FUNCTION allscale.carry_claims(intents text[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    claim allscale.paid_orders;
    rival bigint;
BEGIN
    FOR claim IN
        SELECT allscale.order_key(r.order_id, NULL), o.store, o.test, NULL, o.payment_seq
        FROM allscale.paid_orders o,
        LATERAL (SELECT order_id FROM allscale.registrations WHERE (checkout_intent_id, store) = (o.checkout_intent_id, o.store) OFFSET 0) r
        WHERE o.checkout_intent_id = ANY (intents) AND allscale.order_key(r.order_id, NULL) <> o.order_key
    LOOP
        INSERT INTO allscale.paid_orders SELECT (claim).* ON CONFLICT DO NOTHING;
        SELECT payment_seq INTO rival FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
        IF rival IS DISTINCT FROM claim.payment_seq THEN
            PERFORM allscale.open_payment_case('paid_twice', coalesce(claim.payment_seq, rival));
        END IF;
    END LOOP;
END $$;

REVOKE ALL ON FUNCTION allscale.carry_claims FROM PUBLIC;
