CREATE TABLE allscale.checkout_statuses (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    status             integer NOT NULL,
    seen_at            timestamptz NOT NULL DEFAULT now(),
    tx_hash            text COLLATE "C",
    PRIMARY KEY (checkout_intent_id, store, status)
);

CREATE INDEX checkout_statuses_tx_hash ON allscale.checkout_statuses (lower(tx_hash)) WHERE tx_hash IS NOT NULL;

COMMENT ON TABLE allscale.checkout_statuses IS 'Each status in which a watched checkout was found. One that came and went between two checks is missing.';
COMMENT ON COLUMN allscale.checkout_statuses.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.checkout_statuses.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.checkout_statuses.status IS 'As in checkout_intents.';
COMMENT ON COLUMN allscale.checkout_statuses.seen_at IS 'When it was first found so.';
COMMENT ON COLUMN allscale.checkout_statuses.tx_hash IS 'The on-chain transaction, if AllScale named one.';
