-- The cases that follow from what AllScale's API says of a checkout. Their subject is the store and the checkout.
-- An open case is told by resolution here. With closed_at, a plan made for an empty table would read every open case.

-- A checkout can still be paid after it has ended, and the API may go on giving that ending. Only a failure or
-- a rejection that was first seen after the payment contradicts the payment at once. The poller judges all else.
CREATE FUNCTION allscale.failed_after_payment(i allscale.checkout_intents, paid_at timestamptz) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT allscale.ended_unpaid(i.status)
       AND i.status NOT IN (allscale.status_code('UNDERPAID'), allscale.status_code('CANCELED'), allscale.status_code('TIMEOUT'))
       AND NOT EXISTS (
           SELECT FROM allscale.checkout_statuses
           WHERE (checkout_intent_id, store, status) = (i.checkout_intent_id, i.store, i.status) AND seen_at < paid_at)
$$;

-- AllScale refunds a payment that it rejects, or that is too small.
CREATE FUNCTION allscale.is_sent_back(status integer) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT status IN (allscale.status_code('REJECTED'), allscale.status_code('UNDERPAID'))
$$;

-- True if money was sent, and the checkout then ended with no refund.
CREATE FUNCTION allscale.holds_funds(i allscale.checkout_intents) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (allscale.ended_unpaid(i.status) AND NOT allscale.is_sent_back(i.status) OR i.end_reason = 'gave_up')
       AND (i.actual_paid_amount > 0 OR EXISTS (
           SELECT FROM allscale.checkout_statuses
           WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) AND status IN (
               allscale.status_code('TEMP_WALLET_RECEIVED'), allscale.status_code('PENDING_MANUAL_OPERATION'),
               allscale.status_code('SEND_BACK'), allscale.status_code('ON_CHAIN'), allscale.status_code('CONFIRMED'))));
END $$;

CREATE FUNCTION allscale.is_overpaid(i allscale.checkout_intents) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT i.status = allscale.status_code('CONFIRMED') AND i.actual_paid_amount > i.amount_coins * 1.01
$$;

-- Opens the conflict of a paid checkout. denial is what the API said, as the end of "AllScale's API says that ...".
-- It is NULL for a conflict of amount, coin or chain, which outranks any denial and never closes by itself.
CREATE FUNCTION allscale.open_conflict(store_name text, intent text, denial text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_subject text := store_name || ':' || intent;
BEGIN
    IF EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (its_subject, 'conflict') AND resolution IS NULL AND detail IS NULL) THEN
        RETURN;
    END IF;
    PERFORM allscale.open_case('conflict', its_subject, store_name, coalesce(i.order_id, p.order_id), intent, p.seq, detail => denial)
    FROM (SELECT * FROM allscale.payments_of(store_name, intent) ORDER BY seq LIMIT 1) p
    LEFT JOIN allscale.watch_of(store_name, intent) i ON true;
    IF denial IS NULL THEN
        UPDATE allscale.cases SET detail = NULL WHERE (subject, kind) = (its_subject, 'conflict') AND resolution IS NULL;
    END IF;
END $$;

-- The poller calls this when the API, asked that long ago, denied a checkout's payment.
-- The checkout is watched from then on, so that the case can close if the API confirms it after all.
CREATE FUNCTION allscale.deny_payment(store_name text, intent text, denial text, asked_ago interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    PERFORM allscale.watch_intent(store_name, intent); -- which locks the checkout's row
    -- An answer that was saved in the meantime may be the newer word.
    IF NOT EXISTS (
        SELECT FROM allscale.watch_of(store_name, intent)
        WHERE checked_at BETWEEN now() - asked_ago AND clock_timestamp() AND end_reason IS NOT NULL
    ) THEN
        PERFORM allscale.open_conflict(store_name, intent, denial);
    END IF;
END $$;

-- Closes a paid checkout's funds_held case, if the money that came is the money that was held.
CREATE FUNCTION allscale.release_held_funds(store_name text, intent text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_subject text := store_name || ':' || intent;
    held_since  timestamptz;
BEGIN
    SELECT opened_at INTO held_since FROM allscale.cases WHERE (subject, kind) = (its_subject, 'funds_held') AND resolution IS NULL;
    IF FOUND AND (
        -- checkout_statuses has the API's own word. checkout_intents.status may be CONFIRMED only because a payment is stored.
        WITH said AS (
            SELECT status, seen_at, nullif(lower(tx_hash), '') AS hash, status = allscale.status_code('CONFIRMED') AS confirmed
            FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (intent, store_name)
        ), held AS (
            -- A transaction that the API first named after the checkout had ended is a further attempt to pay.
            SELECT hash FROM said WHERE hash IS NOT NULL AND NOT confirmed AND seen_at <= least(held_since, (
                SELECT min(seen_at) FROM said WHERE allscale.ended_unpaid(status) AND NOT allscale.is_sent_back(status)))
        ), arrived AS (
            SELECT lower(tx_hash COLLATE "C") AS hash FROM allscale.payments_of(store_name, intent)
            UNION ALL
            SELECT hash FROM said WHERE confirmed
        )
        SELECT EXISTS (SELECT FROM held JOIN arrived USING (hash))
            OR EXISTS (SELECT FROM said WHERE confirmed)
               AND NOT (EXISTS (TABLE held) AND EXISTS (SELECT FROM said WHERE allscale.ended_unpaid(status)))
    ) THEN
        PERFORM allscale.end_case('funds_held', its_subject, 'confirmed');
    END IF;
END $$;

-- Opens and closes a checkout's cases as its row stands. payment_seq is its first payment, or NULL if it has none.
CREATE FUNCTION allscale.review_checkout(i allscale.checkout_intents, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    subject   text := i.store || ':' || i.checkout_intent_id;
    is_paid   boolean := payment_seq IS NOT NULL;
    in_review boolean := i.status = allscale.status_code('PENDING_MANUAL_OPERATION');
BEGIN
    PERFORM allscale.open_case(kind, subject, i.store, i.order_id, i.checkout_intent_id, payment_seq)
    FROM (VALUES
        ('in_review', in_review),
        ('funds_held', NOT is_paid AND allscale.holds_funds(i)),
        ('overpaid', allscale.is_overpaid(i))
    ) kinds (kind, applies) WHERE applies;

    IF i.end_reason = 'conflict' THEN
        PERFORM allscale.open_conflict(i.store, i.checkout_intent_id, NULL);
    ELSIF is_paid AND allscale.ended_unpaid(i.status) THEN
        PERFORM allscale.open_conflict(i.store, i.checkout_intent_id, 'the checkout is ' || coalesce(i.status_name, 'in status ' || i.status));
    END IF;

    IF NOT in_review THEN
        PERFORM allscale.end_case('in_review', subject, 'moved_on');
    END IF;
    IF is_paid THEN
        PERFORM allscale.release_held_funds(i.store, i.checkout_intent_id);
    END IF;
END $$;

GRANT EXECUTE ON FUNCTION allscale.is_sent_back, allscale.is_overpaid TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.failed_after_payment, allscale.holds_funds, allscale.open_conflict, allscale.deny_payment,
    allscale.release_held_funds, allscale.review_checkout FROM PUBLIC;
