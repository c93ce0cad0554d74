-- Filled in the background by following payments.seq, so that the console need
-- not sum every payment, and a payment's commit does no extra work.
CREATE TABLE allscale.payment_totals (
    day               date NOT NULL,
    coin_symbol       text NOT NULL,
    payments          bigint NOT NULL,
    amount_coins      numeric NOT NULL,
    last_seq          bigint NOT NULL,
    test_payments     bigint NOT NULL DEFAULT 0,
    test_amount_coins numeric NOT NULL DEFAULT 0,
    sorted_seq        bigint,
    PRIMARY KEY (day, coin_symbol)
);

COMMENT ON TABLE allscale.payment_totals IS 'Daily sums for the console, a few seconds behind payments. Emptying it has it rebuilt.';
COMMENT ON COLUMN allscale.payment_totals.day IS 'The UTC day of payments.received_at.';
COMMENT ON COLUMN allscale.payment_totals.coin_symbol IS 'The stablecoin.';
COMMENT ON COLUMN allscale.payment_totals.payments IS 'How many payments are counted, leaving out those on test networks.';
COMMENT ON COLUMN allscale.payment_totals.amount_coins IS 'Their exact sum.';
COMMENT ON COLUMN allscale.payment_totals.last_seq IS 'The highest seq counted here. The highest of all rows is how far the table has come.';
COMMENT ON COLUMN allscale.payment_totals.test_payments IS 'How many were on test networks.';
COMMENT ON COLUMN allscale.payment_totals.test_amount_coins IS 'Their exact sum, which is worth nothing.';
COMMENT ON COLUMN allscale.payment_totals.sorted_seq IS 'Equal to last_seq once test coins are set apart. An older binary counts them as real.';

CREATE TABLE allscale.recounts (
    seq  bigint PRIMARY KEY,
    done boolean NOT NULL DEFAULT false
);

COMMENT ON TABLE allscale.recounts IS 'Recovered payments whose webhook changed them from real to test coins, or back, perhaps after they were counted.';
COMMENT ON COLUMN allscale.recounts.seq IS 'The payment''s.';
COMMENT ON COLUMN allscale.recounts.done IS 'True once its day in payment_totals has been marked for sorting again.';
