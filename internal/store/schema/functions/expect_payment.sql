-- It does not take the ordering lock, so a shop may call it in a transaction of
-- its own, however long, and hold up no webhook. Errors name their argument as the column.
CREATE FUNCTION allscale.expect_payment(
    store text, intent_id text, order_id text DEFAULT NULL, amount numeric DEFAULT NULL, currency text DEFAULT NULL, test boolean DEFAULT false
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- A plan cached while the table was empty must still suit it when full.
SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    given   allscale.registrations := (store, btrim(intent_id), nullif(order_id, ''), amount, upper(btrim(currency)), coalesce(test, false), now());
    known   allscale.registrations;
    differs text;
BEGIN
    IF octet_length(order_id) > 2000 THEN
        RAISE invalid_parameter_value USING COLUMN = 'order_id', MESSAGE = 'order_id must be at most 2000 bytes';
    ELSIF amount < 0 OR amount >= 1e78 OR scale(amount) > 78 THEN
        RAISE invalid_parameter_value USING COLUMN = 'amount', MESSAGE = 'amount must be a number that is not negative, with at most 78 digits on either side of the point';
    ELSIF amount IS NULL AND currency IS NOT NULL THEN
        RAISE invalid_parameter_value USING COLUMN = 'amount', MESSAGE = 'a currency needs its amount';
    ELSIF amount IS NOT NULL AND (given.currency ~ '^([A-Z][A-Z0-9._-]{1,15}|[1-9][0-9]{0,8})$') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING COLUMN = 'currency', MESSAGE = 'currency must be a code such as USD, a coin such as USDT, or AllScale''s number for a currency';
    END IF;
    PERFORM allscale.watch_intent(store, intent_id); -- which checks those two

    INSERT INTO allscale.registrations SELECT (given).* ON CONFLICT DO NOTHING;
    IF FOUND THEN
        INSERT INTO allscale.new_registrations VALUES (given.store, given.checkout_intent_id) ON CONFLICT DO NOTHING;
    END IF;
    SELECT * INTO STRICT known FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (given.checkout_intent_id, given.store);
    differs := CASE
        WHEN known.order_id IS DISTINCT FROM given.order_id THEN 'order_id'
        WHEN known.amount IS DISTINCT FROM given.amount THEN 'amount'
        WHEN known.currency IS DISTINCT FROM given.currency THEN 'currency'
        WHEN known.test <> given.test THEN 'test' END;
    IF differs IS NOT NULL THEN
        RAISE unique_violation USING COLUMN = differs, MESSAGE = 'this checkout is already registered, with another ' || differs;
    END IF;
END $$;

COMMENT ON FUNCTION allscale.expect_payment IS 'Registers what a checkout should bring, and watches it. The same call again does nothing, and a different one fails.';
REVOKE ALL ON FUNCTION allscale.expect_payment FROM PUBLIC;
