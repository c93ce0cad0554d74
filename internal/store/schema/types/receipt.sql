-- What came of a registration.
CREATE TYPE allscale.receipt AS (
    -- Both are NULL unless it was refused.
    argument      text,
    refusal       text,
    conflict      boolean,
    -- As they are stored.
    order_id      text COLLATE "C",
    amount        numeric,
    currency      text,
    registered_at timestamptz,
    -- True if more may be known of the checkout, or of its order, than this.
    has_history   boolean
);
