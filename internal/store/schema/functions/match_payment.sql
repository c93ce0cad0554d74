-- Compares a new payment with its checkout's registration, if it has one.
--
-- It runs under the ordering lock, so of two payments for one order the second
-- sees the first. A registration that has not committed yet does not count.
CREATE FUNCTION allscale.match_payment(new_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    verdict text;
BEGIN
    SELECT * INTO p FROM allscale.payments WHERE seq = new_seq;
    SELECT * INTO r FROM allscale.registrations WHERE checkout_intent_id = p.checkout_intent_id AND store = p.store;
    IF NOT FOUND THEN
        RETURN;
    ELSIF r.amount IS NULL THEN
        verdict := 'unregistered';
    ELSIF allscale.is_test_chain(p.chain_id) AND NOT r.test THEN
        verdict := 'test_coins';
    ELSIF (allscale.price_amount(p), upper(allscale.price_currency(p))) <> (r.amount, r.currency) THEN
        verdict := 'wrong_amount';
    ELSIF EXISTS (
        SELECT FROM (
            SELECT r.checkout_intent_id
            UNION ALL SELECT checkout_intent_id FROM allscale.registrations
            WHERE lower(order_id) = lower(r.order_id) AND order_id = r.order_id AND store || '' = r.store -- the index is in lower case
        ) same_order,
        LATERAL (SELECT seq FROM allscale.payments WHERE checkout_intent_id = same_order.checkout_intent_id AND store || '' = r.store OFFSET 0) earlier
        WHERE (SELECT match FROM allscale.payment_matches WHERE seq = earlier.seq) = 'matched'
    ) THEN
        verdict := 'paid_twice';
    ELSE
        verdict := 'matched';
    END IF;
    INSERT INTO allscale.payment_matches (seq, match, order_id) VALUES (new_seq, verdict, r.order_id);
END $$;

REVOKE ALL ON FUNCTION allscale.match_payment FROM PUBLIC;
