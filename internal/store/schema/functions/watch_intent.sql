-- SECURITY DEFINER lets an app call this function even if the app can only read the tables.
CREATE FUNCTION allscale.watch_intent(store text, checkout_intent_id text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (octet_length(store) BETWEEN 1 AND 64 AND octet_length(checkout_intent_id) BETWEEN 1 AND 1000
        AND btrim(checkout_intent_id) <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value
            USING MESSAGE = 'watch_intent needs a store name of 1 to 64 bytes and an intent id of 1 to 1000';
    END IF;
    INSERT INTO allscale.checkout_intents AS i (store, checkout_intent_id, next_check_at)
    VALUES (store, btrim(checkout_intent_id), now())
    ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE
    SET (watched_at, next_check_at, end_reason) = (SELECT * FROM allscale.asked_again(i))
    WHERE allscale.may_ask_again(i);
END $$;

COMMENT ON FUNCTION allscale.watch_intent IS 'Has the receiver follow a checkout through AllScale''s API. Calling it again does nothing, except have AllScale asked again about a checkout that ended unpaid or without an answer.';
REVOKE ALL ON FUNCTION allscale.watch_intent FROM PUBLIC;
