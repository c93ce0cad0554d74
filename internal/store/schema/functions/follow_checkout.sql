-- Puts what has become of a checkout in the feed, once. The caller holds the ordering lock.
CREATE FUNCTION allscale.publish_status(i allscale.checkout_intents, event_type text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    new_id text := allscale.event_id(i.store, event_type || ':' || i.checkout_intent_id);
BEGIN
    IF EXISTS (SELECT FROM allscale.other_events WHERE id = new_id) THEN
        RETURN;
    END IF;
    PERFORM allscale.keep_ahead(0, 0);
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT nextval('allscale.payments_seq_seq'), new_id, event_type, i.store, now(), data.order_id, i.checkout_intent_id, row_to_json(data)
    FROM (
        SELECT i.store, i.checkout_intent_id,
            coalesce((SELECT order_id FROM allscale.registrations WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store)), i.order_id) AS order_id,
            i.status, i.status_name, i.amount_coins::text, i.coin_symbol,
            i.actual_paid_amount::text, i.service_fee_amount::text, i.net_income_amount::text
    ) data
    ON CONFLICT (id) DO NOTHING;
    PERFORM allscale.announce(false);
    PERFORM allscale.commit_durably();
END $$;

-- Opens and closes the cases that follow from what the API says. It is given the checkout's first payment, if it has one.
CREATE FUNCTION allscale.review_checkout(i allscale.checkout_intents, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    subject text := i.store || ':' || i.checkout_intent_id;
    -- AllScale sends back what it has rejected (-2), and what was too little (-3).
    stranded boolean := i.status < 0 AND i.status NOT IN (-2, -3) OR i.end_reason = 'gave_up';
    money_moved boolean := i.actual_paid_amount > 0 OR EXISTS (
        SELECT FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) AND status IN (3, 4, 5, 10, 20));
BEGIN
    PERFORM allscale.open_case(kind, subject, i.store, i.order_id, i.checkout_intent_id, payment_seq)
    FROM (VALUES
        ('in_review', i.status = 4),
        ('funds_held', stranded AND money_moved AND payment_seq IS NULL),
        ('overpaid', i.status = 20 AND i.actual_paid_amount > i.amount_coins * 1.01),
        ('conflict', i.end_reason = 'conflict' OR i.status < 0 AND payment_seq IS NOT NULL)
    ) kinds (kind, applies) WHERE applies;

    IF i.status <> 4 THEN
        PERFORM allscale.end_case('in_review', subject, 'moved_on');
    END IF;
    IF payment_seq IS NOT NULL THEN
        PERFORM allscale.end_case('funds_held', subject, 'confirmed');
    END IF;
END $$;

-- A trigger, so that what an older binary saves is not missed. It runs after the
-- row is locked: the ordering lock must never wait for a row that a shop may hold.
CREATE FUNCTION allscale.follow_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    unanswered boolean := NEW.end_reason IN ('gave_up', 'not_found');
    event_type text := 'checkout.' || CASE
        WHEN NEW.status = -2 THEN 'rejected'
        WHEN NEW.status = -3 THEN 'underpaid'
        WHEN NEW.status = -4 THEN 'canceled'
        WHEN NEW.status = -5 THEN 'expired'
        WHEN NEW.status < 0 THEN 'failed'
        WHEN unanswered THEN NEW.end_reason
        WHEN NEW.status = 4 THEN 'in_review' END;
    paid record;
BEGIN
    IF event_type IS NOT NULL THEN
        PERFORM pg_advisory_xact_lock(allscale.ordering_lock());
    END IF;
    SELECT seq, received_at INTO paid FROM allscale.payments
    WHERE checkout_intent_id = NEW.checkout_intent_id AND store || '' = NEW.store ORDER BY seq + 0 LIMIT 1;

    -- A checkout stays payable after it has ended. Only a failure that is newer than its payment contradicts that.
    IF NEW.status < 0 AND paid.seq IS NOT NULL AND (NEW.status IN (-3, -4, -5) OR EXISTS (
        SELECT FROM allscale.checkout_statuses
        WHERE (checkout_intent_id, store, status) = (NEW.checkout_intent_id, NEW.store, NEW.status) AND seen_at < paid.received_at
    )) THEN
        UPDATE allscale.checkout_intents SET status = 20, confirmed_at = coalesce(confirmed_at, now())
        WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store);
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL AND (unanswered AND paid.seq IS NOT NULL) IS NOT TRUE THEN
        PERFORM allscale.publish_status(NEW, event_type);
    END IF;
    PERFORM allscale.review_checkout(NEW, paid.seq);
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.publish_status, allscale.review_checkout, allscale.follow_checkout FROM PUBLIC;
