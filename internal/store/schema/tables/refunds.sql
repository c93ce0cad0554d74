-- A ledger: a row is never removed, and its amount never changes. So the sum of amount_coins is what has gone back.
CREATE TABLE allscale.refunds (
    id                 bigint PRIMARY KEY,
    payment_seq        bigint,
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C",
    case_id            bigint,
    amount_coins       numeric,
    coin_symbol        text,
    tx_hash            text COLLATE "C",
    refunded_at        timestamptz NOT NULL,
    recorded_at        timestamptz NOT NULL,
    recorded_by        text NOT NULL,
    note               text,
    voids              bigint UNIQUE
);

CREATE INDEX refunds_payment ON allscale.refunds (payment_seq);
CREATE INDEX refunds_checkout ON allscale.refunds (checkout_intent_id);
CREATE INDEX refunds_case ON allscale.refunds (case_id);
CREATE INDEX refunds_noted ON allscale.refunds (recorded_at) WHERE note IS NOT NULL;

COMMENT ON TABLE allscale.refunds IS 'One row for each refund that a person has recorded, and one more if they voided it.';
COMMENT ON COLUMN allscale.refunds.id IS 'The number that receiver refund --void takes. It grows in commit order.';
COMMENT ON COLUMN allscale.refunds.payment_seq IS 'The payment. NULL if the money was refunded before it became one.';
COMMENT ON COLUMN allscale.refunds.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.refunds.checkout_intent_id IS 'AllScale''s checkout intent, if one is known.';
COMMENT ON COLUMN allscale.refunds.case_id IS 'The case that this refund closed, if any.';
COMMENT ON COLUMN allscale.refunds.amount_coins IS 'The exact amount of coin_symbol, which is negative in a void. NULL if nothing said how much had been paid.';
COMMENT ON COLUMN allscale.refunds.coin_symbol IS 'The payment''s coin, if it is known.';
COMMENT ON COLUMN allscale.refunds.tx_hash IS 'The refund''s own on-chain transaction, if the person gave it.';
COMMENT ON COLUMN allscale.refunds.refunded_at IS 'When the money went back, or the refund was voided. Reports go by this.';
COMMENT ON COLUMN allscale.refunds.recorded_at IS 'When the row was written.';
COMMENT ON COLUMN allscale.refunds.recorded_by IS 'Who recorded it, by their own word.';
COMMENT ON COLUMN allscale.refunds.note IS 'Why, in their words. Untrusted text, which erasure removes.';
COMMENT ON COLUMN allscale.refunds.voids IS 'The id of the refund that this row takes back. NULL in a refund.';

-- It is stored, and not worked out, so that an event stays withdrawn if AllScale's API later says that more was paid.
CREATE TABLE allscale.refunded_payments (
    seq bigint PRIMARY KEY
);

COMMENT ON TABLE allscale.refunded_payments IS 'The payments that have been refunded in full.';
COMMENT ON COLUMN allscale.refunded_payments.seq IS 'The payment''s.';
