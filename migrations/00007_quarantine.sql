-- +goose Up

-- Opening the case of a quarantined body takes one pass over that body.

-- BEGIN COPY OF functions/follow_delivery.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.open_delivery_case(d allscale.deliveries) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    fields json := CASE WHEN d.kind = 'payment' AND octet_length(d.body) <= 65536 THEN allscale.readable(d.body) END;
BEGIN
    PERFORM allscale.open_case('quarantined', d.id::text, d.store, max(id) FILTER (WHERE key = 'order_id'),
        max(id) FILTER (WHERE key = 'all_scale_checkout_intent_id'), delivery_id => d.id, detail => d.reason)
    FROM (
        SELECT key, value #>> '{}' AS id FROM json_each(fields)
        WHERE key IN ('order_id', 'all_scale_checkout_intent_id') AND json_typeof(value) IN ('string', 'number')
    ) ids
    WHERE octet_length(id) <= 2000;
END $$;

CREATE OR REPLACE FUNCTION allscale.follow_delivery() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NEW.outcome = 'quarantined' THEN
        PERFORM allscale.open_delivery_case(NEW);
    ELSE
        PERFORM allscale.end_case('quarantined', NEW.id::text, CASE NEW.outcome WHEN 'dismissed' THEN 'dismissed' ELSE 'retried' END);
    END IF;
    RETURN NULL;
END $$;
-- +goose StatementEnd
-- END COPY
