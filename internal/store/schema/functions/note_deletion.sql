CREATE FUNCTION allscale.note_deletion() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO allscale.deleted_payments (store, checkout_intent_id, seq) VALUES (OLD.store, OLD.checkout_intent_id, OLD.seq) ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.note_deletion FROM PUBLIC;
