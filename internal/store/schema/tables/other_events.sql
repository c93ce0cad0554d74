-- seq is drawn from the payments' sequence, under the same lock.
CREATE TABLE allscale.other_events (
    seq                bigint PRIMARY KEY,
    id                 text COLLATE "C" NOT NULL UNIQUE,
    type               text NOT NULL,
    store              text COLLATE "C" NOT NULL,
    created_at         timestamptz NOT NULL,
    order_id           text COLLATE "C",
    checkout_intent_id text COLLATE "C" NOT NULL,
    data               json NOT NULL
);

CREATE INDEX other_events_intent ON allscale.other_events (checkout_intent_id);

COMMENT ON TABLE allscale.other_events IS 'The events that are not payments. Read them through allscale.events.';
COMMENT ON COLUMN allscale.other_events.seq IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.id IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.type IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.store IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.created_at IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.data IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.order_id IS 'The order, or a payout''s reference.';
COMMENT ON COLUMN allscale.other_events.checkout_intent_id IS 'AllScale''s checkout intent, or a payout''s claim link.';
