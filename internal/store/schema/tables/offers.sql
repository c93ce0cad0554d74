CREATE TABLE allscale.offers (
    store              text COLLATE "C" NOT NULL,
    request            bytea NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    checkout_url       text NOT NULL,
    offered_at         timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (request, store)
);

CREATE INDEX offers_age ON allscale.offers (offered_at);

COMMENT ON TABLE allscale.offers IS 'The checkouts that were lately created for a shop, so that the same request gets the same one.';
COMMENT ON COLUMN allscale.offers.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.offers.request IS 'A keyed hash of the request.';
COMMENT ON COLUMN allscale.offers.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.offers.checkout_url IS 'Where it is paid.';
COMMENT ON COLUMN allscale.offers.offered_at IS 'When it was created.';
