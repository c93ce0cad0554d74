-- A payment's event id is made from the payment's rank among those of its checkout. So a payment that is deleted by
-- hand must still count towards that rank, or its event id would pass to another payment.
CREATE TABLE allscale.deleted_payments (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    seq                bigint NOT NULL,
    PRIMARY KEY (checkout_intent_id, store, seq)
);

COMMENT ON TABLE allscale.deleted_payments IS 'Where each payment stood that has been deleted by hand.';
COMMENT ON COLUMN allscale.deleted_payments.store IS 'As in payments.';
COMMENT ON COLUMN allscale.deleted_payments.checkout_intent_id IS 'As in payments.';
COMMENT ON COLUMN allscale.deleted_payments.seq IS 'As in payments.';
