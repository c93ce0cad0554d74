-- +goose Up

-- Migration 6 opened no case for a checkout that had already ended with held funds, an overpayment or a conflict. This
-- opens those of the last 30 days. A checkout that has had such a case, open or closed, gets no other.
--
-- It takes no ordering lock. It locks the rows of the checkouts that get a case, so that a check of one
-- waits for that row, and not for its case while it holds the ordering lock.

-- +goose StatementBegin
DO $$
DECLARE
    since  timestamptz := now() - interval '30 days';
    missed record;
BEGIN
    SET LOCAL jit = off;
    FOR missed IN
        SELECT i AS checkout, (SELECT min(seq) FROM allscale.payments_of(i.store, i.checkout_intent_id)) AS payment_seq
        FROM allscale.checkout_intents i, LATERAL (
            SELECT CASE
                WHEN end_reason = 'conflict' THEN 'conflict'
                WHEN allscale.is_overpaid(i) THEN 'overpaid'
                WHEN (allscale.ended_unpaid(status) OR end_reason = 'gave_up') IS NOT TRUE THEN NULL
                -- Nearly all the others were abandoned, and this is the quickest way to tell.
                WHEN (status IN (allscale.status_code('TIMEOUT'), allscale.status_code('CANCELED'), allscale.status_code('CREATED'))
                    AND coalesce(actual_paid_amount, 0) = 0
                    AND NOT EXISTS (
                        SELECT FROM allscale.checkout_statuses s
                        WHERE (s.checkout_intent_id, s.store) = (i.checkout_intent_id, i.store) AND s.status > allscale.status_code('PAYING'))
                ) THEN NULL
                WHEN NOT EXISTS (SELECT FROM allscale.payments_of(i.store, i.checkout_intent_id))
                    THEN CASE WHEN allscale.holds_funds(i) THEN 'funds_held' END
                WHEN allscale.failed_after_payment(i, (SELECT received_at FROM allscale.payments_of(i.store, i.checkout_intent_id) ORDER BY seq LIMIT 1))
                    THEN 'conflict' END AS kind
            OFFSET 0
        ) needed
        -- A watch that failed until it was given up ended 30 days after it began, and checked_at does not show that.
        WHERE greatest(checked_at, watched_at + CASE WHEN end_reason = 'gave_up' AND last_error IS NOT NULL THEN interval '30 days' END) >= since
          AND needed.kind IS NOT NULL
          AND NOT EXISTS (SELECT FROM allscale.cases c WHERE (c.subject, c.kind) = (i.store || ':' || i.checkout_intent_id, needed.kind) OFFSET 0)
        ORDER BY checkout_intent_id, store
        FOR UPDATE OF i
    LOOP
        PERFORM allscale.review_checkout(missed.checkout, missed.payment_seq);
    END LOOP;
END $$;
-- +goose StatementEnd
