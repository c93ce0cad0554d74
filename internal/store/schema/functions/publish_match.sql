-- Puts payment.matched in the feed. The caller holds the ordering lock.
--
-- The payer is left out, and the feed reads that from the payment. So erasure has no second copy to find.
CREATE FUNCTION allscale.publish_match(payment_seq bigint, given_order text, matched_by text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    first    record;
    new_seq  bigint := nextval('allscale.payments_seq_seq');
    order_id text;
BEGIN
    SELECT * INTO STRICT first FROM allscale.feed WHERE seq = payment_seq;
    order_id := coalesce(given_order, first.order_id);
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT new_seq, allscale.event_id(first.store, 'matched:' || first.id || ':' || coalesce(order_id, '')),
        'payment.matched', first.store, now(), order_id, first.checkout_intent_id,
        first.data::jsonb || jsonb_build_object(
            'match', 'matched', 'matched_by', matched_by, 'order_id', order_id,
            'expected', (SELECT expected FROM allscale.verdict_of(payment_seq, first.store, first.checkout_intent_id, NULL)),
            'user_id', NULL, 'user_name', NULL, 'tx_from', NULL, 'extra_obj', NULL);

    INSERT INTO allscale.late_matches (seq, match, order_id, event_seq) VALUES (payment_seq, 'matched', given_order, new_seq)
    ON CONFLICT (seq) DO UPDATE SET match = excluded.match, order_id = excluded.order_id, event_seq = excluded.event_seq;
    PERFORM allscale.announce(false);
    PERFORM allscale.commit_durably();
END $$;

REVOKE ALL ON FUNCTION allscale.publish_match FROM PUBLIC;
