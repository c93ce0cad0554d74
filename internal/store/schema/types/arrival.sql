-- A webhook, or a payment recovered from the API, on its way to record_batch.
-- It is sent in binary, by position. So this type never changes: a release that needs
-- other fields adds a new type and function beside these.
CREATE TYPE allscale.arrival AS (
    plain                 boolean, -- a webhook's payment with no hold, sharing no id with an earlier arrival
    store                 text,
    kind                  text,
    source                text,
    received_at           timestamptz,
    header_id             text,    -- NULL for what the API told us, which came in no delivery
    body                  bytea,
    hold                  text,    -- a reason to quarantine an event that would be new
    outcome               text,    -- already known, with its reason, if the body is no event
    reason                text,
    claim_link            jsonb,   -- a payout event, under its table's column names
    -- A payment.
    webhook_id            text,
    transaction_id        text,
    checkout_intent_id    text,
    order_id              text,
    user_id               text,
    user_name             text,
    amount_cents          bigint,
    currency              bigint,
    currency_symbol       text,
    amount_coins          text,
    coin_symbol           text,
    coin_contract_address text,
    chain_id              bigint,
    tx_hash               text,
    tx_from               text,
    payment_method_type   bigint,
    extra_obj             jsonb,
    warnings              text[]
);

-- What became of an arrival.
CREATE TYPE allscale.outcome AS (
    outcome   text,
    reason    text,
    event_seq bigint,
    news      boolean  -- false if deliveries already said all this
);
