-- Registers one checkout. It does not take the ordering lock, so a shop may call it in a transaction of its own,
-- however long, and hold up no webhook. An error names the argument at fault in its COLUMN field.
CREATE FUNCTION allscale.expect_payment(
    store text, intent_id text, order_id text DEFAULT NULL, amount numeric DEFAULT NULL, currency text DEFAULT NULL, test boolean DEFAULT false
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- A plan cached while the tables were empty must still suit them when full.
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan SET jit = off
AS $$
DECLARE
    receipt allscale.receipt;
BEGIN
    SELECT * INTO STRICT receipt FROM allscale.register(ARRAY[store], ARRAY[intent_id], ARRAY[order_id], ARRAY[amount], ARRAY[currency], ARRAY[test]);
    IF receipt.conflict THEN
        RAISE unique_violation USING COLUMN = receipt.argument, MESSAGE = receipt.refusal;
    ELSIF receipt.refusal IS NOT NULL THEN
        RAISE invalid_parameter_value USING COLUMN = receipt.argument, MESSAGE = receipt.refusal;
    END IF;
END $$;

COMMENT ON FUNCTION allscale.expect_payment IS 'Registers what a checkout should bring, and watches it. The same call again does nothing, and a different one fails.';
REVOKE ALL ON FUNCTION allscale.expect_payment FROM PUBLIC;
