-- Opens and closes the cases that follow from what AllScale's API says of a checkout.
-- payment_seq is the checkout's first payment, or NULL if it has none.
CREATE FUNCTION allscale.review_checkout(i allscale.checkout_intents, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    subject     text := i.store || ':' || i.checkout_intent_id;
    is_paid     boolean := payment_seq IS NOT NULL;
    in_review   boolean := i.status = allscale.status_code('PENDING_MANUAL_OPERATION');
    confirmed   boolean := i.status = allscale.status_code('CONFIRMED');
    sent_back   boolean := i.status IN (allscale.status_code('REJECTED'), allscale.status_code('UNDERPAID'));
    stranded    boolean := allscale.ended_unpaid(i.status) AND NOT sent_back OR i.end_reason = 'gave_up';
    money_moved boolean := i.actual_paid_amount > 0 OR EXISTS (
        SELECT FROM allscale.checkout_statuses
        WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) AND status IN (
            allscale.status_code('TEMP_WALLET_RECEIVED'), allscale.status_code('PENDING_MANUAL_OPERATION'),
            allscale.status_code('SEND_BACK'), allscale.status_code('ON_CHAIN'), allscale.status_code('CONFIRMED')));
BEGIN
    PERFORM allscale.open_case(kind, subject, i.store, i.order_id, i.checkout_intent_id, payment_seq)
    FROM (VALUES
        ('in_review', in_review),
        ('funds_held', stranded AND money_moved AND NOT is_paid),
        ('overpaid', confirmed AND i.actual_paid_amount > i.amount_coins * 1.01),
        ('conflict', i.end_reason = 'conflict' OR allscale.ended_unpaid(i.status) AND is_paid)
    ) kinds (kind, applies) WHERE applies;

    IF NOT in_review THEN
        PERFORM allscale.end_case('in_review', subject, 'moved_on');
    END IF;
    IF is_paid THEN
        PERFORM allscale.end_case('funds_held', subject, 'confirmed');
    END IF;
END $$;

-- Turns a change in a checkout's row into its event and its cases. It is a trigger, so that it also follows an older release.
-- The row is locked by now, so the ordering lock never waits for a row that a shop holds.
CREATE FUNCTION allscale.follow_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    unanswered boolean := NEW.end_reason IN ('gave_up', 'not_found');
    event_type text := 'checkout.' || CASE
        WHEN NEW.status = allscale.status_code('REJECTED') THEN 'rejected'
        WHEN NEW.status = allscale.status_code('UNDERPAID') THEN 'underpaid'
        WHEN NEW.status = allscale.status_code('CANCELED') THEN 'canceled'
        WHEN NEW.status = allscale.status_code('TIMEOUT') THEN 'expired'
        WHEN allscale.ended_unpaid(NEW.status) THEN 'failed'
        WHEN unanswered THEN NEW.end_reason
        WHEN NEW.status = allscale.status_code('PENDING_MANUAL_OPERATION') THEN 'in_review' END;
    paid record;
BEGIN
    -- A watch that merely starts again brings no news. A shop can start one inside its own
    -- transaction, which must hold neither the ordering lock nor a case's row.
    IF OLD.end_reason IS NOT NULL AND NEW.end_reason IS NULL AND (NEW.status, NEW.checked_at) IS NOT DISTINCT FROM (OLD.status, OLD.checked_at) THEN
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL THEN
        PERFORM allscale.take_ordering_lock();
    END IF;
    SELECT seq, received_at INTO paid FROM allscale.payments_of(NEW.store, NEW.checkout_intent_id) ORDER BY seq LIMIT 1;

    -- A checkout can still be paid after it has ended, and the API may go on giving that ending.
    -- Only a failure or a rejection that was first seen after the payment contradicts the payment.
    IF allscale.ended_unpaid(NEW.status) AND paid.seq IS NOT NULL AND (
        event_type IN ('checkout.underpaid', 'checkout.canceled', 'checkout.expired') OR EXISTS (
            SELECT FROM allscale.checkout_statuses
            WHERE (checkout_intent_id, store, status) = (NEW.checkout_intent_id, NEW.store, NEW.status) AND seen_at < paid.received_at)
    ) THEN
        UPDATE allscale.checkout_intents SET status = allscale.status_code('CONFIRMED'), confirmed_at = coalesce(confirmed_at, now())
        WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store);
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL AND (unanswered AND paid.seq IS NOT NULL) IS NOT TRUE THEN
        PERFORM allscale.publish_status(NEW, event_type);
    END IF;
    PERFORM allscale.review_checkout(NEW, paid.seq);
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.review_checkout, allscale.follow_checkout FROM PUBLIC;
