-- Each row is a claim on an order. A payment is matched only if its claim gets in, so it is
-- these two keys that hold the promise: at most one matched payment for an order.
CREATE TABLE allscale.paid_orders (
    order_key          text COLLATE "C" NOT NULL,
    store              text COLLATE "C" NOT NULL,
    test               boolean NOT NULL,
    checkout_intent_id text COLLATE "C",
    payment_seq        bigint,
    PRIMARY KEY (order_key, store, test)
);

CREATE UNIQUE INDEX paid_orders_checkout ON allscale.paid_orders (checkout_intent_id, store, test) WHERE checkout_intent_id IS NOT NULL;

COMMENT ON TABLE allscale.paid_orders IS 'One row for each order that has a matched payment, or was fulfilled by hand.';
COMMENT ON COLUMN allscale.paid_orders.order_key IS 'order: and its id, or checkout: and its intent if it has no id.';
COMMENT ON COLUMN allscale.paid_orders.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.paid_orders.test IS 'True for a test order, which is apart from the real one of the same id.';
COMMENT ON COLUMN allscale.paid_orders.checkout_intent_id IS 'Set if no order was registered, since that checkout''s webhooks may then name different ones.';
COMMENT ON COLUMN allscale.paid_orders.payment_seq IS 'The payment. NULL if the order was fulfilled by hand without one.';
