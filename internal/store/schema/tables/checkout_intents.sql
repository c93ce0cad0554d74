CREATE TABLE allscale.checkout_intents (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    status             integer,
    status_name        text GENERATED ALWAYS AS (CASE status
        WHEN 1 THEN 'CREATED' WHEN 2 THEN 'PAYING' WHEN 3 THEN 'TEMP_WALLET_RECEIVED'
        WHEN 4 THEN 'PENDING_MANUAL_OPERATION' WHEN 5 THEN 'SEND_BACK' WHEN 10 THEN 'ON_CHAIN'
        WHEN 20 THEN 'CONFIRMED' WHEN -1 THEN 'FAILED' WHEN -2 THEN 'REJECTED'
        WHEN -3 THEN 'UNDERPAID' WHEN -4 THEN 'CANCELED' WHEN -5 THEN 'TIMEOUT' END) STORED,
    order_id           text,
    amount_coins       numeric,
    coin_symbol        text,
    actual_paid_amount numeric,
    service_fee_amount numeric,
    net_income_amount  numeric,
    watched_at         timestamptz NOT NULL DEFAULT now(),
    checked_at         timestamptz,
    confirmed_at       timestamptz,
    next_check_at      timestamptz,
    end_reason         text,
    last_error         text,
    PRIMARY KEY (checkout_intent_id, store)
);

CREATE INDEX checkout_intents_due ON allscale.checkout_intents (next_check_at) WHERE next_check_at IS NOT NULL;
-- The watched checkouts in which money has moved, which are those past PAYING (2). They are polled first.
CREATE INDEX checkout_intents_moved ON allscale.checkout_intents (next_check_at) WHERE next_check_at IS NOT NULL AND status > 2;
CREATE INDEX checkout_intents_watched ON allscale.checkout_intents (watched_at, checkout_intent_id, store);
CREATE INDEX checkout_intents_status ON allscale.checkout_intents (status, watched_at);
CREATE INDEX checkout_intents_any_case ON allscale.checkout_intents (lower(checkout_intent_id));
CREATE INDEX checkout_intents_order ON allscale.checkout_intents (lower(order_id COLLATE "C"));

COMMENT ON TABLE allscale.checkout_intents IS 'What AllScale''s API says of each checkout passed to watch_intent or to receiver reconcile.';
COMMENT ON COLUMN allscale.checkout_intents.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.checkout_intents.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.checkout_intents.status IS 'AllScale''s status. 20 and the negative ones are final. NULL before the first answer.';
COMMENT ON COLUMN allscale.checkout_intents.status_name IS 'The status by name. NULL for a number that has no known name.';
COMMENT ON COLUMN allscale.checkout_intents.order_id IS 'The merchant''s order id.';
COMMENT ON COLUMN allscale.checkout_intents.amount_coins IS 'The amount asked for.';
COMMENT ON COLUMN allscale.checkout_intents.coin_symbol IS 'The stablecoin, such as USDT or USDC.';
COMMENT ON COLUMN allscale.checkout_intents.actual_paid_amount IS 'The amount really paid.';
COMMENT ON COLUMN allscale.checkout_intents.service_fee_amount IS 'AllScale''s fee.';
COMMENT ON COLUMN allscale.checkout_intents.net_income_amount IS 'What the merchant receives.';
COMMENT ON COLUMN allscale.checkout_intents.watched_at IS 'When the watch began.';
COMMENT ON COLUMN allscale.checkout_intents.checked_at IS 'When AllScale last described the intent.';
COMMENT ON COLUMN allscale.checkout_intents.confirmed_at IS 'When the receiver first saw it confirmed. The grace time for its webhook runs from here.';
COMMENT ON COLUMN allscale.checkout_intents.next_check_at IS 'When it is next asked for. NULL once the watch has ended, unless a shop has had the checkout asked about again.';
COMMENT ON COLUMN allscale.checkout_intents.end_reason IS 'Why the watch ended: final, conflict, not_found or gave_up. NULL while it goes on.';
COMMENT ON COLUMN allscale.checkout_intents.last_error IS 'Why the last check failed. NULL if it did not.';
