-- All that the rule in rule.sql may go by.
CREATE TYPE allscale.match_facts AS (
    -- The price that the payment says it paid: in a fiat currency, or else in its coin.
    paid_amount          numeric,
    paid_currency        text,    -- in upper case, such as USD or USDT
    paid_currency_number integer, -- AllScale's number for a fiat currency
    test_coins           boolean,
    -- What the shop registered for the checkout. All three are NULL if it registered nothing.
    expected_amount      numeric,
    expected_currency    text,
    test_order           boolean,
    -- The order's price, if a newer checkout of it has one. Otherwise both are NULL.
    order_amount         numeric,
    order_currency       text,
    -- True if a person has chosen this payment for the order.
    by_person            boolean
);
