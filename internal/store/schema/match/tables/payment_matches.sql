-- Written with the payment and never changed, so that nothing which happens later
-- can alter what the shop was told. A payment of no registered checkout has no row.
CREATE TABLE allscale.payment_matches (
    seq      bigint PRIMARY KEY,
    match    text NOT NULL,
    order_id text COLLATE "C"
);

CREATE INDEX payment_matches_odd ON allscale.payment_matches (match, seq) WHERE match <> 'matched';

COMMENT ON TABLE allscale.payment_matches IS 'How each payment of a registered checkout compared with its registration.';
COMMENT ON COLUMN allscale.payment_matches.seq IS 'The payment''s.';
COMMENT ON COLUMN allscale.payment_matches.match IS 'unregistered, test_coins, wrong_amount, paid_twice or matched.';
COMMENT ON COLUMN allscale.payment_matches.order_id IS 'The registered order.';
