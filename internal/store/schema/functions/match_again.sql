-- How a payment stands now, which its first event may not say. Postgres inlines
-- it, and looks up only the columns that are asked for.
CREATE FUNCTION allscale.verdict_of(payment_seq bigint, store_name text, intent text, own_order text)
RETURNS TABLE (match text, order_id text, expected json)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT
        coalesce(
            (SELECT match FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT match FROM allscale.payment_matches WHERE seq = payment_seq),
            'unregistered'),
        coalesce(
            (SELECT order_id FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT order_id FROM allscale.registrations WHERE (checkout_intent_id, store) = (intent, store_name)),
            own_order),
        (SELECT allscale.price_json(amount, currency) FROM allscale.registrations WHERE (checkout_intent_id, store) = (intent, store_name))
$$;

-- True if a person has dealt with a payment's money in such a way that no order may be fulfilled for it.
CREATE FUNCTION allscale.is_settled_by_hand(seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.cases
        WHERE payment_seq = seq AND (resolution = 'fulfilled' OR resolution = 'refunded' AND kind <> 'overpaid'));
END $$;

GRANT EXECUTE ON FUNCTION allscale.verdict_of, allscale.is_settled_by_hand TO PUBLIC;

-- Judges those among some payments that were unregistered, and now have a price.
-- The caller holds the ordering lock.
CREATE FUNCTION allscale.match_again(seqs bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    last_old bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'before_cases'), 0);
    due      bigint[];
    v        record;
BEGIN
    PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.payments WHERE seq = ANY (seqs)));
    due := ARRAY(
        SELECT seq FROM allscale.payments p, allscale.verdict_of(p.seq, p.store, p.checkout_intent_id, p.order_id) verdict
        WHERE seq = ANY (seqs) AND verdict.match = 'unregistered' AND verdict.expected IS NOT NULL AND NOT allscale.is_settled_by_hand(seq)
        ORDER BY seq);
    -- An earlier release never judged again, so its payment has probably been fulfilled by hand.
    PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(due) seq WHERE seq <= last_old;

    FOR v IN SELECT * FROM allscale.match_payments(ARRAY(SELECT seq FROM unnest(due) seq WHERE seq > last_old)) LOOP
        PERFORM allscale.end_case('unregistered', v.seq::text, 'judged_again');
        IF v.match = 'matched' THEN
            PERFORM allscale.publish_match(v.seq, v.order_id, 'registration');
        ELSE
            INSERT INTO allscale.late_matches (seq, match, order_id) VALUES (v.seq, v.match, v.order_id);
            PERFORM allscale.open_payment_case(v.match, v.seq);
        END IF;
    END LOOP;
END $$;

REVOKE ALL ON FUNCTION allscale.match_again FROM PUBLIC;
