CREATE FUNCTION allscale.is_expected_price(f allscale.match_facts) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    -- AllScale takes only hundredths, so a finer price may have been rounded either way.
    SELECT f.paid_amount IN (f.expected_amount, floor(f.expected_amount * 100) * 0.01, ceil(f.expected_amount * 100) * 0.01) AND (
        f.paid_currency = f.expected_currency
        OR f.paid_currency_number::text = f.expected_currency
        -- The payer may pick the coin.
        OR f.expected_currency IN ('USDT', 'USDC') AND f.paid_currency IN ('USDT', 'USDC')
    ) IS TRUE
$$;

-- The rule. It reads no table and writes nothing, and the first line that applies gives the match.
-- A person may overrule every objection but one: an order is never paid twice.
CREATE FUNCTION allscale.match_rule(f allscale.match_facts, order_paid boolean) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE
        WHEN NOT f.by_person AND f.expected_amount IS NULL THEN 'unregistered'
        WHEN NOT f.by_person AND f.test_coins AND NOT f.test_order THEN 'test_coins'
        WHEN NOT f.by_person AND NOT allscale.is_expected_price(f) THEN 'wrong_amount'
        WHEN order_paid THEN 'paid_twice'
        ELSE 'matched'
    END
$$;

-- A payment's facts, beside its checkout's registration.
CREATE FUNCTION allscale.facts_of(p allscale.payments, r allscale.registrations, by_person boolean) RETURNS allscale.match_facts
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT ROW(
        allscale.price_amount(p), upper(allscale.price_currency(p) COLLATE "C"), CASE WHEN p.amount_cents IS NOT NULL THEN p.currency END,
        allscale.is_test_chain(p.chain_id),
        r.amount, r.currency, r.test,
        by_person
    )::allscale.match_facts
$$;

GRANT EXECUTE ON FUNCTION allscale.is_expected_price, allscale.match_rule, allscale.facts_of TO PUBLIC;
