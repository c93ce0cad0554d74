-- Filled in the background by following payments.seq, so that the console need
-- not sum every payment, and a payment's commit does no extra work.
CREATE TABLE allscale.payment_totals (
    day          date NOT NULL,
    coin_symbol  text NOT NULL,
    payments     bigint NOT NULL,
    amount_coins numeric NOT NULL,
    last_seq     bigint NOT NULL,
    PRIMARY KEY (day, coin_symbol)
);

COMMENT ON TABLE allscale.payment_totals IS 'Daily sums for the console, a few seconds behind payments. Emptying it has it rebuilt.';
COMMENT ON COLUMN allscale.payment_totals.day IS 'The UTC day of payments.received_at.';
COMMENT ON COLUMN allscale.payment_totals.coin_symbol IS 'The stablecoin.';
COMMENT ON COLUMN allscale.payment_totals.payments IS 'How many payments are counted.';
COMMENT ON COLUMN allscale.payment_totals.amount_coins IS 'Their exact sum.';
COMMENT ON COLUMN allscale.payment_totals.last_seq IS 'The highest seq counted here. The highest of all rows is how far the table has come.';
