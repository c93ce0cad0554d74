-- Puts a checkout's status in the feed, once. It is a trigger so that a status
-- which an older binary saves is not missed.
CREATE FUNCTION allscale.publish_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    kind text := 'checkout.' || CASE NEW.status
        WHEN -1 THEN 'failed' WHEN -2 THEN 'rejected' WHEN -3 THEN 'underpaid' WHEN -4 THEN 'canceled' WHEN -5 THEN 'expired'
        WHEN 4 THEN 'in_review' END;
    new_id text := allscale.event_id(NEW.store, kind || ':' || NEW.checkout_intent_id);
BEGIN
    IF kind IS NULL OR EXISTS (SELECT FROM allscale.other_events WHERE id = new_id) THEN
        RETURN NULL;
    END IF;
    PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    PERFORM allscale.keep_ahead(0, 0);
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT nextval('allscale.payments_seq_seq'), new_id, kind, NEW.store, now(), data.order_id, NEW.checkout_intent_id, row_to_json(data)
    FROM (
        SELECT NEW.store, NEW.checkout_intent_id,
            coalesce((SELECT order_id FROM allscale.registrations WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store)), NEW.order_id) AS order_id,
            NEW.status, NEW.status_name, NEW.amount_coins::text, NEW.coin_symbol,
            NEW.actual_paid_amount::text, NEW.service_fee_amount::text, NEW.net_income_amount::text
    ) data
    ON CONFLICT (id) DO NOTHING;
    PERFORM allscale.announce(false);
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.publish_checkout FROM PUBLIC;

CREATE TRIGGER publish AFTER INSERT OR UPDATE OF status ON allscale.checkout_intents
FOR EACH ROW WHEN (NEW.status < 0 OR NEW.status = 4) EXECUTE FUNCTION allscale.publish_checkout();
