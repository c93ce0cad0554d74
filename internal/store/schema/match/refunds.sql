-- The receiver moves no money. These functions keep the books of the refunds that a person has made.
-- Each runs under the ordering lock, so two people cannot refund the same money.

-- Marks a payment as refunded in full, once nothing of it remains. That withdraws its events.
CREATE FUNCTION allscale.note_if_refunded(its_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO allscale.refunded_payments SELECT its_seq FROM allscale.money_of(its_seq) WHERE remaining = 0 ON CONFLICT DO NOTHING;
    IF FOUND THEN
        PERFORM allscale.withdraw_from_senders(its_seq);
    END IF;
END $$;

-- The only way in which a row is added to refunds. It returns the row's id.
CREATE FUNCTION allscale.book_refund(entry allscale.refunds) RETURNS bigint
LANGUAGE plpgsql AS $$
BEGIN
    entry.id := coalesce(max(id), 0) + 1 FROM allscale.refunds;
    entry.recorded_at := now();
    entry.refunded_at := coalesce(entry.refunded_at, now());
    entry.note := nullif(entry.note, '');
    INSERT INTO allscale.refunds SELECT (entry).*;
    RETURN entry.id;
END $$;

-- True of a refund that has not been voided, and false of a void.
CREATE FUNCTION allscale.stands(entry allscale.refunds) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT entry.voids IS NULL AND NOT EXISTS (SELECT FROM allscale.refunds WHERE voids = entry.id)
$$;

-- Why a refund cannot be recorded, or NULL if it can. remaining is NULL if nothing says how much was paid.
CREATE FUNCTION allscale.objection_to_refunding(entry allscale.refunds, remaining numeric) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF entry.amount_coins <= 0 OR entry.amount_coins = 'NaN' OR (entry.recorded_by <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a refund is of more than nothing, and is recorded by somebody';
    END IF;
    RETURN CASE
        WHEN remaining = 0 THEN 'nothing_left'
        WHEN entry.amount_coins > remaining THEN 'too_much'
        WHEN EXISTS (
            SELECT FROM allscale.refunds known
            WHERE checkout_intent_id = entry.checkout_intent_id AND store = entry.store AND payment_seq IS NOT DISTINCT FROM entry.payment_seq
              AND lower(tx_hash) = lower(entry.tx_hash) AND allscale.stands(known)
        ) THEN 'same_transaction'
    END;
END $$;

-- The cases that ask what is to become of a payment's money, each with whether that money has been refunded.
CREATE FUNCTION allscale.cases_about_money(its_seq bigint) RETURNS TABLE (id bigint, is_overpaid boolean, is_refunded boolean)
LANGUAGE sql STABLE AS $$
    SELECT c.id, kind = 'overpaid', remaining = 0 OR kind = 'overpaid' AND excess > 0 AND refunded >= excess
    FROM allscale.cases c, allscale.money_of(its_seq)
    WHERE payment_seq = its_seq AND kind IN ('overpaid', (SELECT match FROM allscale.current_match(its_seq)))
$$;

-- Follows a refund of a payment: it closes the open cases whose money has now gone back, and returns the first of them.
CREATE FUNCTION allscale.follow_refund(its_seq bigint, who text) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    done bigint[] := ARRAY(
        SELECT id FROM allscale.cases_about_money(its_seq) JOIN allscale.cases USING (id) WHERE is_refunded AND closed_at IS NULL ORDER BY is_overpaid);
BEGIN
    PERFORM allscale.note_if_refunded(its_seq);
    UPDATE allscale.cases SET closed_at = now(), resolution = 'refunded', closed_by = who WHERE id = ANY (done);
    RETURN done[1];
END $$;

-- Records a refund of a payment, by default of all that remains. It returns the refund's id, or else why nothing was changed.
-- seen_remaining, if given, is what the person was shown as remaining, so that a form which is sent twice counts once.
CREATE FUNCTION allscale.refund_payment(
    its_seq bigint, amount numeric, tx text, refunded_at timestamptz, who text, why text, seen_remaining numeric, OUT refund_id bigint, OUT refusal text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    entry       allscale.refunds;
    remaining   numeric;
    closed_case bigint;
BEGIN
    PERFORM allscale.take_ordering_lock();
    SELECT p.seq, p.store, p.checkout_intent_id, p.coin_symbol, m.remaining
    INTO entry.payment_seq, entry.store, entry.checkout_intent_id, entry.coin_symbol, remaining
    FROM allscale.payments p, allscale.money_of(p.seq) m WHERE p.seq = its_seq;
    entry.amount_coins := amount;
    entry.tx_hash := tx;
    entry.refunded_at := refunded_at;
    entry.recorded_by := who;
    entry.note := why;

    refusal := CASE
        WHEN entry.payment_seq IS NULL THEN 'unknown_payment'
        WHEN remaining > 0 AND seen_remaining <> remaining THEN 'stale'
        ELSE allscale.objection_to_refunding(entry, remaining)
    END;
    IF refusal IS NULL THEN
        entry.amount_coins := coalesce(amount, remaining);
        refund_id := allscale.book_refund(entry);
        closed_case := allscale.follow_refund(its_seq, who);
        UPDATE allscale.refunds SET case_id = closed_case WHERE id = refund_id;
    END IF;
    PERFORM allscale.commit_durably();
END $$;

-- What closing a case as refunded would record: at most "remaining", and by default "usual". Both are NULL if nothing says how much was paid.
CREATE FUNCTION allscale.refundable(c allscale.cases, OUT remaining numeric, OUT usual numeric, OUT coin text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    its_seq bigint := allscale.payment_of_case(c);
    money   record;
BEGIN
    SELECT m.paid, m.excess, m.refunded, p.coin_symbol INTO money FROM allscale.payments p, allscale.money_of(p.seq) m WHERE p.seq = its_seq;
    IF NOT FOUND THEN
        -- Several cases may be about the one sum that a checkout has not yet turned into a payment.
        SELECT came.paid, greatest(came.paid - i.amount_coins, 0) AS excess, i.coin_symbol, (
            SELECT coalesce(sum(coalesce(amount_coins, CASE WHEN voids IS NULL THEN came.paid ELSE -came.paid END)), 0) FROM allscale.refunds
            WHERE checkout_intent_id = c.checkout_intent_id AND store = c.store AND payment_seq IS NULL
        ) AS refunded
        INTO money FROM allscale.watch_of(c.store, c.checkout_intent_id) i, LATERAL (
            -- Once the checkout has a payment, the API's figure is about that. With no figure, go by what was asked.
            SELECT coalesce(
                CASE WHEN NOT EXISTS (SELECT FROM allscale.payments_of(c.store, c.checkout_intent_id)) THEN nullif(actual_paid_amount, 0) END,
                i.amount_coins) AS paid
        ) came;
    END IF;
    coin := money.coin_symbol;
    IF money.paid IS NOT NULL THEN
        remaining := greatest(money.paid - money.refunded, 0);
        usual := remaining;
    END IF;
    -- An excess may come to light after the payment itself was refunded in full. It is then all that remains.
    IF c.kind = 'overpaid' AND NOT EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = its_seq) THEN
        usual := greatest(money.excess - money.refunded, 0);
    END IF;
END $$;

-- Records the refund of a case that is being closed as refunded. It returns NULL, or else why nothing was changed.
-- If the case's money has gone back already, there is nothing to add.
CREATE FUNCTION allscale.refund_case(c allscale.cases, amount numeric, tx text, refunded_at timestamptz, who text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    money     record := allscale.refundable(c);
    entry     allscale.refunds;
    objection text;
BEGIN
    IF amount IS NULL AND (c.store IS NULL OR money.usual = 0) THEN
        RETURN NULL;
    ELSIF c.store IS NULL THEN
        RETURN 'nothing_left';
    ELSIF amount < money.remaining AND c.kind = (SELECT match FROM allscale.current_match(c.payment_seq)) AND c.payment_seq IS NOT NULL THEN
        RETURN 'only_a_part'; -- the rest would pay for no order, and have no case
    END IF;
    entry.payment_seq := c.payment_seq;
    entry.store := c.store;
    entry.checkout_intent_id := c.checkout_intent_id;
    entry.case_id := c.id;
    entry.amount_coins := coalesce(amount, money.usual);
    entry.coin_symbol := money.coin;
    entry.tx_hash := tx;
    entry.refunded_at := refunded_at;
    entry.recorded_by := who;

    objection := allscale.objection_to_refunding(entry, money.remaining);
    IF objection IS NULL THEN
        PERFORM allscale.book_refund(entry);
    END IF;
    RETURN objection;
END $$;

-- Takes a refund back with a reversing row, and opens the cases of the money that is left without an answer.
CREATE FUNCTION allscale.reverse_refund(refund allscale.refunds, who text, why text) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    entry   allscale.refunds := refund;
    void_id bigint;
    p       allscale.payments;
BEGIN
    entry.voids := refund.id;
    entry.amount_coins := -refund.amount_coins;
    entry.refunded_at := greatest(now(), refund.refunded_at);
    entry.recorded_by := who;
    entry.note := why;
    void_id := allscale.book_refund(entry);

    SELECT * INTO p FROM allscale.payments WHERE seq = refund.payment_seq;
    IF NOT FOUND THEN
        PERFORM allscale.reopen_case(c.id, who) FROM allscale.cases c
        WHERE (c.id = refund.case_id OR checkout_intent_id = refund.checkout_intent_id AND store = refund.store AND payment_seq IS NULL)
          AND resolution = 'refunded' AND NOT EXISTS (SELECT FROM allscale.refunds other WHERE case_id = c.id AND allscale.stands(other));
        RETURN void_id;
    END IF;

    DELETE FROM allscale.refunded_payments WHERE seq = p.seq AND (SELECT remaining > 0 FROM allscale.money_of(p.seq));
    IF FOUND THEN
        PERFORM allscale.withdraw_from_senders(p.seq);
    END IF;
    -- A case from before the payment came is over, and account_for opens the payment's own in its place.
    PERFORM allscale.reopen_case(c.id, who) FROM allscale.cases c LEFT JOIN allscale.cases_about_money(p.seq) about USING (id)
    WHERE payment_seq = p.seq AND resolution = 'refunded' AND kind NOT IN ('in_review', 'funds_held', 'quarantined')
      AND coalesce(NOT about.is_refunded, c.id = refund.case_id);
    PERFORM allscale.account_for(p, who);
    RETURN void_id;
END $$;

-- Voids a refund that was recorded by mistake. It returns the id of the reversing row, or else why nothing was changed.
CREATE FUNCTION allscale.void_refund(voided_id bigint, who text, why text, OUT refund_id bigint, OUT refusal text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    refund allscale.refunds;
BEGIN
    PERFORM allscale.take_ordering_lock();
    SELECT * INTO refund FROM allscale.refunds WHERE id = voided_id;
    refusal := CASE
        WHEN NOT FOUND THEN 'unknown_refund'
        WHEN refund.voids IS NOT NULL THEN 'is_void'
        WHEN NOT allscale.stands(refund) THEN 'voided'
    END;
    IF refusal IS NULL THEN
        refund_id := allscale.reverse_refund(refund, who, why);
    END IF;
    PERFORM allscale.commit_durably();
END $$;

GRANT EXECUTE ON FUNCTION allscale.stands TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.note_if_refunded, allscale.book_refund, allscale.objection_to_refunding, allscale.cases_about_money, allscale.follow_refund,
    allscale.refund_payment, allscale.refundable, allscale.refund_case, allscale.reverse_refund, allscale.void_refund FROM PUBLIC;
