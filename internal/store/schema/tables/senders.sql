CREATE TABLE allscale.senders (
    id            text PRIMARY KEY,
    destination   text COLLATE "C" NOT NULL,
    fingerprint   text NOT NULL,
    stores        text[],
    types         text[],
    order_prefix  text NOT NULL,
    configured_at timestamptz NOT NULL,
    heard_at      timestamptz NOT NULL,
    expires_at    timestamptz NOT NULL
);

COMMENT ON TABLE allscale.senders IS 'What each replica''s settings say of each destination, so that no event is skipped while they differ.';
COMMENT ON COLUMN allscale.senders.id IS 'As in destinations.holder.';
COMMENT ON COLUMN allscale.senders.destination IS 'The destination''s name.';
COMMENT ON COLUMN allscale.senders.fingerprint IS 'A keyed hash of its settings.';
COMMENT ON COLUMN allscale.senders.stores IS 'As in destinations.';
COMMENT ON COLUMN allscale.senders.types IS 'As in destinations.';
COMMENT ON COLUMN allscale.senders.order_prefix IS 'As in destinations.';
COMMENT ON COLUMN allscale.senders.configured_at IS 'When the replica read those settings.';
COMMENT ON COLUMN allscale.senders.heard_at IS 'When it last said so.';
COMMENT ON COLUMN allscale.senders.expires_at IS 'When it counts as stopped.';
