-- Opens a quarantined delivery's case. A payment's body is asked for its order, unless it is too large to read under the lock.
CREATE FUNCTION allscale.open_delivery_case(d allscale.deliveries) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    fields json := CASE WHEN d.kind = 'payment' AND octet_length(d.body) <= 65536 THEN allscale.readable(d.body) END;
BEGIN
    PERFORM allscale.open_case('quarantined', d.id::text, d.store, max(value) FILTER (WHERE key = 'order_id'),
        max(value) FILTER (WHERE key = 'all_scale_checkout_intent_id'), delivery_id => d.id, detail => d.reason)
    FROM json_each_text(fields)
    WHERE json_typeof(fields -> key) IN ('string', 'number') AND octet_length(value) <= 2000
      AND key IN ('order_id', 'all_scale_checkout_intent_id');
END $$;

-- A trigger, so that an older binary's dismissal is not missed.
CREATE FUNCTION allscale.follow_delivery() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NEW.outcome = 'quarantined' THEN
        PERFORM allscale.open_delivery_case(NEW);
    ELSE
        PERFORM allscale.end_case('quarantined', NEW.id::text, CASE NEW.outcome WHEN 'dismissed' THEN 'dismissed' ELSE 'retried' END);
    END IF;
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.open_delivery_case, allscale.follow_delivery FROM PUBLIC;
