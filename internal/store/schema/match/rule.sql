CREATE FUNCTION allscale.paid_price_is(f allscale.match_facts, amount numeric, currency text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    -- AllScale takes only hundredths, so a finer price may have been rounded either way.
    SELECT f.paid_amount IN (amount, floor(amount * 100) * 0.01, ceil(amount * 100) * 0.01) AND (
        f.paid_currency = currency
        OR f.paid_currency_number::text = currency
        -- The payer may pick the coin.
        OR currency IN ('USDT', 'USDC') AND f.paid_currency IN ('USDT', 'USDC')
    ) IS TRUE
$$;

-- The rule. It reads no table and writes nothing, and the first line that applies gives the match.
-- A person may overrule every objection but one: an order is never paid twice.
CREATE FUNCTION allscale.match_rule(f allscale.match_facts, order_paid boolean) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE
        WHEN NOT f.by_person AND f.expected_amount IS NULL THEN 'unregistered'
        WHEN NOT f.by_person AND f.test_coins AND NOT f.test_order THEN 'test_coins'
        WHEN NOT f.by_person AND NOT allscale.paid_price_is(f, f.expected_amount, f.expected_currency) THEN 'wrong_amount'
        WHEN NOT f.by_person AND f.order_amount IS NOT NULL AND NOT allscale.paid_price_is(f, f.order_amount, f.order_currency) THEN 'wrong_amount'
        WHEN order_paid THEN 'paid_twice'
        ELSE 'matched'
    END
$$;

-- A payment's facts, beside its checkout's registration, and the newer registration that sets its order's price.
CREATE FUNCTION allscale.facts_of(
    p allscale.payments, r allscale.registrations, newer allscale.registrations DEFAULT NULL, by_person boolean DEFAULT false
) RETURNS allscale.match_facts
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT ROW(
        allscale.price_amount(p), upper(allscale.price_currency(p) COLLATE "C"), CASE WHEN p.amount_cents IS NOT NULL THEN p.currency END,
        allscale.is_test_chain(p.chain_id),
        r.amount, r.currency, r.test,
        newer.amount, newer.currency,
        by_person
    )::allscale.match_facts
$$;

GRANT EXECUTE ON FUNCTION allscale.paid_price_is, allscale.match_rule, allscale.facts_of TO PUBLIC;
