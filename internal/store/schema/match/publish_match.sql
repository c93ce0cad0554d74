-- Records that a payment was matched after its first event, and tells the shop with payment.matched.
--
-- The stored event leaves the payer out, and the feed reads those fields from the payment. So erasure has no second copy to find.
CREATE FUNCTION allscale.publish_match(payment_seq bigint, given_order text, matched_by text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    received record;
    order_id text;
    new_seq  bigint;
    -- A payment that is accepted after a decline gets an event with an id of its own.
    declined text := nullif(count(*), 0) FROM allscale.declines d WHERE d.payment_seq = publish_match.payment_seq;
BEGIN
    SELECT * INTO STRICT received FROM allscale.feed WHERE seq = payment_seq;
    order_id := coalesce(given_order, received.order_id);
    new_seq := allscale.publish_event(
        allscale.event_id(received.store, concat('matched', declined, ':', received.id, ':', order_id)),
        'payment.matched', received.store, now(), order_id, received.checkout_intent_id,
        (received.data::jsonb || jsonb_build_object(
            'match', 'matched', 'matched_by', matched_by, 'order_id', order_id, 'withdrawn', false,
            'expected', (SELECT expected FROM allscale.current_match(payment_seq, received.store, received.checkout_intent_id)),
            'user_id', NULL, 'user_name', NULL, 'tx_from', NULL, 'extra_obj', NULL))::json);
    IF new_seq IS NULL THEN
        RAISE unique_violation USING MESSAGE = format('payment %s was matched for this order before', payment_seq);
    END IF;

    INSERT INTO allscale.late_matches (seq, match, order_id, event_seq) VALUES (payment_seq, 'matched', given_order, new_seq)
    ON CONFLICT (seq) DO UPDATE SET match = excluded.match, order_id = excluded.order_id, event_seq = excluded.event_seq;
END $$;

-- A sender may have a payment's events in memory, with a "withdrawn" that is no longer true. A new revision makes it read them again.
CREATE FUNCTION allscale.withdraw_from_senders(payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE allscale.destinations SET revision = revision + 1 WHERE allscale.is_awaited(payment_seq);
END $$;

REVOKE ALL ON FUNCTION allscale.publish_match, allscale.withdraw_from_senders FROM PUBLIC;
