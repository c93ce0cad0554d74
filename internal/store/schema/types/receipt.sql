-- What came of a registration.
CREATE TYPE allscale.receipt AS (
    -- The argument at fault, and the message. Both are NULL unless the registration was refused.
    argument      text,
    refusal       text,
    conflict      boolean,
    -- The checkout's registration, as it is stored.
    order_id      text COLLATE "C",
    amount        numeric,
    currency      text,
    registered_at timestamptz,
    -- True if more may be known than the registration: the checkout has a status or a payment, or its order is paid.
    has_history   boolean
);
