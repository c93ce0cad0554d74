-- Keeps one row for each distinct body, and returns whether anything changed.
CREATE FUNCTION allscale.keep_delivery(a allscale.arrival, v allscale.outcome) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    kept   record;
    named  text;
    erased bytea;
BEGIN
    -- Of an erased checkout, only a further payment may bring a payer.
    IF EXISTS (SELECT FROM allscale.erasures) AND allscale.may_hold_payer(a.kind, v.outcome, a.body) THEN
        named := left(coalesce(a.checkout_intent_id, allscale.readable(a.body) ->> 'all_scale_checkout_intent_id'), 250);
        IF allscale.is_erased_webhook(a.store, a.header_id) OR EXISTS (
            SELECT FROM allscale.erasures WHERE checkout = named AND store = a.store
              AND (v.outcome <> 'stored' OR kind || number = 'payment' || v.event_seq)
        ) THEN
            erased := allscale.without_payer(a.body);
        END IF;
    END IF;

    LOOP -- under the body as it came, and then as it was erased
        SELECT id, outcome, reason INTO kept FROM allscale.deliveries
        WHERE event_seq = v.event_seq AND outcome = 'stored' AND kind = a.kind AND body = a.body AND webhook_id = a.header_id;
        IF NOT FOUND THEN
            SELECT id, outcome, reason INTO kept FROM allscale.deliveries
            WHERE (webhook_id, store, kind, sha256(body)) = (a.header_id, a.store, a.kind, sha256(a.body)) AND outcome <> 'stored';
        END IF;
        EXIT WHEN FOUND OR erased IS NULL OR a.body = erased;
        a.body := erased;
    END LOOP;

    IF kept.id IS NULL THEN
        INSERT INTO allscale.deliveries (event_seq, received_at, store, kind, webhook_id, outcome, reason, body)
        VALUES (v.event_seq, a.received_at, a.store, a.kind, a.header_id, v.outcome, v.reason, a.body) RETURNING id INTO kept;
        -- Nothing could find it by its payer now, so it must count as erased.
        IF erased IS NOT NULL AND v.outcome <> 'stored' THEN
            INSERT INTO allscale.erasures (kind, number, store, checkout, erased_at)
            VALUES ('delivery', kept.id, a.store, coalesce(named, left(a.header_id, 250)), now()) ON CONFLICT DO NOTHING;
        END IF;
        RETURN true;
    END IF;

    -- A body that was set aside may fare better now. A dismissal stands until it does.
    IF kept.outcome IN ('stored', 'duplicate') AND v.outcome <> 'stored'
        OR kept.outcome = 'dismissed' AND v.outcome = 'quarantined'
        OR (kept.outcome, kept.reason) IS NOT DISTINCT FROM (v.outcome, v.reason) THEN
        RETURN false;
    END IF;
    UPDATE allscale.deliveries SET outcome = v.outcome, reason = v.reason, event_seq = v.event_seq,
        body = CASE v.outcome WHEN 'stored' THEN coalesce(erased, body) ELSE body END
    WHERE id = kept.id;
    RETURN true;
END $$;

REVOKE ALL ON FUNCTION allscale.keep_delivery FROM PUBLIC;
