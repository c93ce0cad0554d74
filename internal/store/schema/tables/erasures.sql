-- A row is written here before the payer's data is removed, so that a webhook which arrives in between cannot bring the
-- data back.
CREATE TABLE allscale.erasures (
    kind      text NOT NULL,
    number    bigint NOT NULL,
    store     text COLLATE "C" NOT NULL,
    checkout  text COLLATE "C" NOT NULL,
    erased_at timestamptz,
    PRIMARY KEY (kind, number)
);

CREATE INDEX erasures_checkout ON allscale.erasures (checkout);

COMMENT ON TABLE allscale.erasures IS 'The payments and deliveries whose payer is forgotten. It does not say who that was.';
COMMENT ON COLUMN allscale.erasures.kind IS 'payment or delivery.';
COMMENT ON COLUMN allscale.erasures.number IS 'The payment''s seq, or the delivery''s id.';
COMMENT ON COLUMN allscale.erasures.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.erasures.checkout IS 'The start of its checkout intent, or of its webhook id if it names none.';
COMMENT ON COLUMN allscale.erasures.erased_at IS 'When the data was removed. NULL while that is under way, or if it was interrupted.';
