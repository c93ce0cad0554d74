CREATE TABLE allscale.late_matches (
    seq       bigint PRIMARY KEY,
    match     text NOT NULL,
    order_id  text COLLATE "C",
    event_seq bigint
);

CREATE INDEX late_matches_order ON allscale.late_matches (lower(order_id));

COMMENT ON TABLE allscale.late_matches IS 'Matches that came after a payment''s first event, from a late registration or from a person. They outrank payment_matches.';
COMMENT ON COLUMN allscale.late_matches.seq IS 'The payment''s.';
COMMENT ON COLUMN allscale.late_matches.match IS 'test_coins, wrong_amount, paid_twice or matched, or declined once the shop has declined its matched event.';
COMMENT ON COLUMN allscale.late_matches.order_id IS 'The order that a person gave, or else the registered one.';
COMMENT ON COLUMN allscale.late_matches.event_seq IS 'The seq of its last payment.matched, if it has had one.';
