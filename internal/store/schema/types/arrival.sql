-- A webhook, or a payment recovered from the API, on its way to record_batch.
-- The receiver sends the fields in binary, by position, so this type must never change. A release that needs other
-- fields adds a new type, and a new function that takes it.
CREATE TYPE allscale.arrival AS (
    plain                 boolean, -- a webhook's payment with no hold, and no id in common with an earlier one of the batch
    store                 text,
    kind                  text,
    source                text,
    received_at           timestamptz,
    header_id             text,    -- the X-Webhook-Id header; NULL for a recovered payment, which has no delivery
    body                  bytea,
    hold                  text,    -- a reason to quarantine an event that would otherwise be stored
    outcome               text,    -- set by the receiver, with reason, if the body is neither a payment nor a payout
    reason                text,
    claim_link            jsonb,   -- a payout event, keyed by the column names of claim_link_events
    -- The remaining fields describe a payment.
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
    news      boolean  -- false if deliveries already had this delivery, and its row did not change
);
