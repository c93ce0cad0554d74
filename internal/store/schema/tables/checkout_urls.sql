-- Money may begin to move long after a checkout's offer has been replaced, and the shop must then get that checkout again.
CREATE TABLE allscale.checkout_urls (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    checkout_url       text NOT NULL,
    created_at         timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (checkout_intent_id, store)
);

CREATE INDEX checkout_urls_age ON allscale.checkout_urls (created_at);

COMMENT ON TABLE allscale.checkout_urls IS 'The checkouts that were created for a shop in about the last 60 days.';
COMMENT ON COLUMN allscale.checkout_urls.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.checkout_urls.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.checkout_urls.checkout_url IS 'Where it is paid.';
COMMENT ON COLUMN allscale.checkout_urls.created_at IS 'When it was created.';
