-- Decides whether a payout event is new, a duplicate or a conflict, and stores it if it is new.
CREATE FUNCTION allscale.judge_claim_link(a allscale.arrival, OUT v allscale.outcome)
LANGUAGE plpgsql AS $$
DECLARE
    e     allscale.claim_link_events := jsonb_populate_record(NULL::allscale.claim_link_events, a.claim_link);
    known allscale.claim_link_events;
BEGIN
    SELECT * INTO known FROM allscale.claim_link_events WHERE webhook_id = e.webhook_id AND store || '' = a.store;
    IF NOT FOUND THEN
        -- AllScale may send the same event again under a new webhook id.
        SELECT * INTO known FROM allscale.claim_link_events
        WHERE claim_link_id = e.claim_link_id AND store || '' = a.store
          AND event = e.event AND occurred_at IS NOT DISTINCT FROM e.occurred_at;
    END IF;
    v.event_seq := known.seq;

    IF (known.claim_link_id, known.event, known.amount, known.token_symbol)
        IS NOT DISTINCT FROM (e.claim_link_id, e.event, e.amount, e.token_symbol) THEN
        v.outcome := 'duplicate';
    ELSIF known.seq IS NOT NULL OR a.hold IS NOT NULL THEN
        v.outcome := 'quarantined';
        v.reason := CASE WHEN known.seq IS NULL THEN a.hold ELSE 'payment_conflict' END;
    ELSE
        INSERT INTO allscale.claim_link_events (
            store, webhook_id, event, claim_link_id, reference_id, occurred_at,
            amount, token_symbol, claim_tx_hash, refund_tx_hash, warnings, received_at)
        VALUES (
            a.store, e.webhook_id, e.event, e.claim_link_id, e.reference_id, e.occurred_at,
            e.amount, e.token_symbol, e.claim_tx_hash, e.refund_tx_hash, e.warnings, a.received_at)
        RETURNING * INTO e;
        PERFORM allscale.publish_payout(e), allscale.announce(false);
        v.event_seq := e.seq;
        v.outcome := 'stored';
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.judge_claim_link FROM PUBLIC;
