-- The tables of every example shop. Yours will differ: the rule needs only the columns under "For the rule".
CREATE SCHEMA IF NOT EXISTS shop;

-- Cancel an order, and never delete it. A payment for an order that is not here is taken for another shop's.
CREATE TABLE IF NOT EXISTS shop.orders (
    -- Random, so that no other shop of the same store has it, and no other customer can guess it.
    id text PRIMARY KEY DEFAULT gen_random_uuid(),
    -- Comes with the Buy form, so that a double click makes one order.
    form_key text UNIQUE,
    bags integer NOT NULL CHECK (bags > 0),
    total numeric NOT NULL GENERATED ALWAYS AS (bags * 5.00) STORED,
    currency text NOT NULL DEFAULT 'USD',
    cancelled boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL DEFAULT now(),

    -- For the rule:
    -- The amount that the shop last asked for. Every change to the cart clears it.
    asked numeric,
    -- The checkout that paid, or 'card', or 'legacy' if it was paid before the shop had the rule.
    paid_by text,
    -- The ids of the events that the shop has declined. A late copy of one may not say `withdrawn` yet.
    declined_events text[] NOT NULL DEFAULT '{}',

    is_open boolean NOT NULL GENERATED ALWAYS AS (paid_by IS NULL AND NOT cancelled) STORED
);

-- If the receiver is ever restored from a backup, these are what you register again.
CREATE TABLE IF NOT EXISTS shop.checkouts (
    id text PRIMARY KEY,
    order_id text NOT NULL REFERENCES shop.orders,
    amount numeric NOT NULL,
    currency text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

-- Stands for fulfilment. The row commits together with paid_by, and a warehouse would work from it.
CREATE TABLE IF NOT EXISTS shop.shipments (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    order_id text NOT NULL REFERENCES shop.orders,
    bags integer NOT NULL
);
