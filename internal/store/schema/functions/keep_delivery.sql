-- Stores an arrival's body and outcome in deliveries, one row for each distinct body. It returns whether anything
-- changed.
CREATE FUNCTION allscale.keep_delivery(a allscale.arrival, v allscale.outcome) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    kept   record;
    named  text;
    erased bytea;
BEGIN
    -- A body for an erased checkout is kept without its payer, unless it brings a further, new payment.
    IF EXISTS (SELECT FROM allscale.erasures) AND allscale.may_hold_payer(a.kind, v.outcome, a.body) THEN
        named := left(coalesce(a.checkout_intent_id, allscale.readable(a.body) ->> 'all_scale_checkout_intent_id'), 250);
        IF allscale.is_erased_webhook(a.store, a.header_id) OR EXISTS (
            SELECT FROM allscale.erasures WHERE checkout = named AND store = a.store
              AND (v.outcome <> 'stored' OR kind || number = 'payment' || v.event_seq)
        ) THEN
            erased := allscale.without_payer(a.body);
        END IF;
    END IF;

    LOOP -- look for the body as it came, and then for the body without its payer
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
        -- The new row has no payer by which a later erasure could find it, so list it as erased already.
        IF erased IS NOT NULL AND v.outcome <> 'stored' THEN
            INSERT INTO allscale.erasures (kind, number, store, checkout, erased_at)
            VALUES ('delivery', kept.id, a.store, coalesce(named, left(a.header_id, 250)), now()) ON CONFLICT DO NOTHING;
        END IF;
        RETURN true;
    END IF;

    -- A known body may get a new outcome, as when a quarantined delivery is retried. But 'stored' and 'duplicate' give
    -- way only to 'stored', and a dismissed delivery does not go back to quarantine.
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
