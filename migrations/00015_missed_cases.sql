-- +goose Up

-- Migration 6 opened no case for a checkout that had already ended with held funds, an overpayment or a conflict. This
-- opens those of the last 30 days. A checkout that has had such a case, open or closed, gets no other.
--
-- It takes no ordering lock. It locks the rows of the checkouts that it looks at, so that a check of one
-- waits for that row, and not for its case while it holds the ordering lock.

-- +goose StatementBegin
DO $$
DECLARE
    stores      text[];
    intents     text[];
    i           allscale.checkout_intents;
    paid        record;
    needed      text;
    its_subject text;
BEGIN
    SET LOCAL jit = off;
    -- One pass, with no locks, leaves out the ordinary payments and the abandoned checkouts.
    WITH moved AS (
        SELECT store, checkout_intent_id FROM allscale.checkout_statuses
        WHERE status > allscale.status_code('PAYING') AND status <> allscale.status_code('CONFIRMED')
    ), recent AS NOT MATERIALIZED (
        SELECT *, allscale.is_overpaid(w) AS overpaid, allscale.ended_unpaid(status) OR end_reason = 'gave_up' AS unpaid
        FROM allscale.checkout_intents w
        -- A watch that failed until it was given up ended 30 days after it began, and checked_at does not show that.
        WHERE checked_at >= now() - interval '30 days'
           OR end_reason = 'gave_up' AND last_error IS NOT NULL AND watched_at >= now() - interval '60 days'
    ), suspects AS (
        SELECT checkout_intent_id, store FROM recent
        WHERE end_reason = 'conflict' OR overpaid OR unpaid AND (
            actual_paid_amount > 0 OR status NOT IN (
                allscale.status_code('CREATED'), allscale.status_code('PAYING'), allscale.status_code('CANCELED'), allscale.status_code('TIMEOUT')))
        UNION
        SELECT checkout_intent_id, store FROM recent JOIN moved USING (checkout_intent_id, store) WHERE unpaid
    )
    SELECT array_agg(store ORDER BY checkout_intent_id, store), array_agg(checkout_intent_id ORDER BY checkout_intent_id, store)
    INTO stores, intents FROM suspects;

    -- The table of cases may be empty when its look-ups are planned.
    SET LOCAL enable_seqscan = off;
    FOR i IN
        SELECT locked.* FROM unnest(stores, intents) suspect (store, intent), LATERAL (
            SELECT * FROM allscale.checkout_intents WHERE (checkout_intent_id, store) = (suspect.intent, suspect.store) FOR UPDATE
        ) locked
    LOOP
        SELECT seq, received_at INTO paid FROM allscale.payments_of(i.store, i.checkout_intent_id) ORDER BY seq LIMIT 1;
        needed := CASE
            WHEN i.end_reason = 'conflict' THEN 'conflict'
            WHEN allscale.is_overpaid(i) THEN 'overpaid'
            WHEN paid.seq IS NULL AND allscale.holds_funds(i) THEN 'funds_held'
            WHEN paid.seq IS NOT NULL AND allscale.failed_after_payment(i, paid.received_at) THEN 'conflict' END;
        its_subject := i.store || ':' || i.checkout_intent_id;
        CONTINUE WHEN needed IS NULL OR EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (its_subject, needed));
        IF needed = 'conflict' THEN
            PERFORM allscale.review_checkout(i, paid.seq); -- which also keeps what the API said
        ELSE
            PERFORM allscale.open_case(needed, its_subject, i.store, i.order_id, i.checkout_intent_id, paid.seq);
        END IF;
    END LOOP;
END $$;
-- +goose StatementEnd
