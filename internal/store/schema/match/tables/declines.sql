CREATE TABLE allscale.declines (
    event_seq   bigint PRIMARY KEY,
    payment_seq bigint NOT NULL,
    order_id    text COLLATE "C",
    reason      text,
    declined_at timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX declines_payment ON allscale.declines (payment_seq);
CREATE INDEX declines_order ON allscale.declines (order_id);

COMMENT ON TABLE allscale.declines IS 'One row for each matched event that the shop has declined.';
COMMENT ON COLUMN allscale.declines.event_seq IS 'The event.';
COMMENT ON COLUMN allscale.declines.payment_seq IS 'Its payment.';
COMMENT ON COLUMN allscale.declines.order_id IS 'The order that the event named.';
COMMENT ON COLUMN allscale.declines.reason IS 'Why, in the shop''s words. Untrusted text, which erasure removes.';
COMMENT ON COLUMN allscale.declines.declined_at IS 'When the decline took effect.';

-- A shop's transaction may not take the ordering lock, so its declines wait here. The key is random,
-- so that two declines of one event never wait for each other.
CREATE TABLE allscale.new_declines (
    id        uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    event_seq bigint NOT NULL,
    reason    text
);

COMMENT ON TABLE allscale.new_declines IS 'Declines that a shop has made in SQL, and that are about to take effect.';
COMMENT ON COLUMN allscale.new_declines.id IS 'Made up.';
COMMENT ON COLUMN allscale.new_declines.event_seq IS 'As in declines.';
COMMENT ON COLUMN allscale.new_declines.reason IS 'As in declines.';
