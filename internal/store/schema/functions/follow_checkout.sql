-- For 30 days, a payment that the API has not confirmed is asked about at growing pauses. The poller schedules that by
-- itself, so this writes only after an older release, or after a check that began before the payment came.
CREATE FUNCTION allscale.keep_asking(i allscale.checkout_intents, paid_for interval) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    due timestamptz := now() + least(greatest(paid_for / 4, interval '2 seconds'), interval '24 hours');
BEGIN
    IF paid_for >= interval '30 days' THEN
        RETURN;
    ELSIF i.end_reason IS NOT NULL THEN
        UPDATE allscale.checkout_intents SET next_check_at = due, end_reason = NULL
        WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store);
    ELSIF i.next_check_at > due THEN
        -- It leaves end_reason out, so as not to run the trigger again.
        UPDATE allscale.checkout_intents SET next_check_at = due WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store);
    END IF;
END $$;

-- Turns a change in a checkout's row into its event and its cases. It is a trigger, so that it also follows an older release.
-- The row is locked by now, so the ordering lock never waits for a row that a shop holds.
CREATE FUNCTION allscale.follow_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    -- Only an answer of the API moves checked_at.
    is_answer  boolean := NEW.checked_at IS DISTINCT FROM OLD.checked_at;
    confirms   boolean := is_answer AND NEW.status = allscale.status_code('CONFIRMED')
        AND (NEW.actual_paid_amount < NEW.amount_coins * 0.99) IS NOT TRUE;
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
    -- An ended watch that is merely to be checked again brings no news. A shop can ask for that inside
    -- its own transaction, which must hold neither the ordering lock nor a case's row.
    IF OLD.end_reason IS NOT NULL AND (NEW.end_reason <> OLD.end_reason) IS NOT TRUE
        AND NOT is_answer AND NEW.status IS NOT DISTINCT FROM OLD.status
    THEN
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL THEN
        PERFORM allscale.take_ordering_lock();
    END IF;
    SELECT seq, received_at INTO paid FROM allscale.payments_of(NEW.store, NEW.checkout_intent_id) ORDER BY seq LIMIT 1;

    -- A checkout that is paid after all shows as confirmed. This update runs the trigger again.
    IF paid.seq IS NOT NULL AND allscale.ended_unpaid(NEW.status) AND NOT allscale.failed_after_payment(NEW, paid.received_at) THEN
        UPDATE allscale.checkout_intents SET status = allscale.status_code('CONFIRMED'), confirmed_at = coalesce(confirmed_at, now())
        WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store);
        RETURN NULL;
    END IF;

    IF event_type IS NOT NULL AND (unanswered AND paid.seq IS NOT NULL) IS NOT TRUE THEN
        PERFORM allscale.publish_status(NEW, event_type);
    END IF;
    PERFORM allscale.review_checkout(NEW, paid.seq);

    IF paid.seq IS NULL OR NEW.end_reason = 'conflict' THEN
        RETURN NULL;
    ELSIF confirms THEN
        PERFORM allscale.end_case(kind, subject, 'confirmed') FROM allscale.cases
        WHERE (subject, kind) = (NEW.store || ':' || NEW.checkout_intent_id, 'conflict') AND detail IS NOT NULL;
    ELSE
        PERFORM allscale.keep_asking(NEW, allscale.time_since(paid.received_at));
    END IF;
    RETURN NULL;
END $$;

REVOKE ALL ON FUNCTION allscale.keep_asking, allscale.follow_checkout FROM PUBLIC;
