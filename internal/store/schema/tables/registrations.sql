CREATE TABLE allscale.registrations (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    order_id           text COLLATE "C",
    amount             numeric,
    currency           text,
    test               boolean NOT NULL,
    registered_at      timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (checkout_intent_id, store)
);

CREATE INDEX registrations_order_time ON allscale.registrations (lower(order_id), registered_at);

COMMENT ON TABLE allscale.registrations IS 'What the shop expects of each checkout that it has passed to expect_payment.';
COMMENT ON COLUMN allscale.registrations.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.registrations.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.registrations.order_id IS 'The shop''s order, which the checkout''s events carry.';
COMMENT ON COLUMN allscale.registrations.amount IS 'The price, in whole units of currency. NULL if none was given.';
COMMENT ON COLUMN allscale.registrations.currency IS 'A code such as USD, or a coin such as USDT.';
COMMENT ON COLUMN allscale.registrations.test IS 'True if test coins may pay it.';
COMMENT ON COLUMN allscale.registrations.registered_at IS 'When it was registered.';

-- A registration and a payment that commit at the same moment do not see each other. So each registration waits here
-- until match_late_registrations has looked for its payments, under the ordering lock.
CREATE TABLE allscale.new_registrations (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    PRIMARY KEY (checkout_intent_id, store)
);

COMMENT ON TABLE allscale.new_registrations IS 'Registrations that may have come after a payment, and are about to be looked at.';
COMMENT ON COLUMN allscale.new_registrations.store IS 'As in registrations.';
COMMENT ON COLUMN allscale.new_registrations.checkout_intent_id IS 'As in registrations.';

CREATE TABLE allscale.priced_stores (
    store text COLLATE "C" PRIMARY KEY,
    since timestamptz NOT NULL
);

COMMENT ON TABLE allscale.priced_stores IS 'The stores that register prices. Only for them is an unregistered payment a case.';
COMMENT ON COLUMN allscale.priced_stores.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.priced_stores.since IS 'When it first did.';
