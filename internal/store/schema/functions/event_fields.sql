-- The functions that compute an event's fields. Postgres inlines them. They are granted to PUBLIC, since whoever reads
-- a view must be able to run the functions in it.

-- An event's id, which is a hash of its store and a key. Different events cannot give the same text to hash: a store's
-- name has no colon, and free text in a key comes last, or after its own length.
CREATE FUNCTION allscale.event_id(store text, key text) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT 'evt_' || left(encode(sha256(convert_to(store || ':' || key, 'UTF8')), 'hex'), 32)
$$;

-- The prefix that the ids of a checkout's payment.received events share. The search index holds only this prefix, and
-- so need not work out each payment's rank.
CREATE FUNCTION allscale.event_id_start(intent text) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT 'evt_' || encode(substring(sha256(convert_to(intent, 'UTF8')) FOR 4), 'hex')
$$;

-- Formats a time as Go's RFC3339Nano does, in UTC whatever the session's time zone.
CREATE FUNCTION allscale.rfc3339(at timestamptz) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT rtrim(rtrim(to_char(at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US'), '0'), '.') || 'Z'
$$;

-- The code of a payment's fiat currency, or NULL if the order was priced in its coin. AllScale's number for the
-- currency, if it is a known one, takes precedence over the symbol.
CREATE FUNCTION allscale.fiat_currency(cents bigint, number integer, symbol text) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN cents IS NOT NULL THEN CASE number
        WHEN 1 THEN 'USD' WHEN 9 THEN 'AUD' WHEN 27 THEN 'CAD' WHEN 31 THEN 'CNY' WHEN 44 THEN 'EUR'
        WHEN 48 THEN 'GBP' WHEN 57 THEN 'HKD' WHEN 72 THEN 'JPY' WHEN 126 THEN 'SGD'
        ELSE coalesce(nullif(symbol, ''), number::text) END END
$$;

CREATE FUNCTION allscale.price_currency(p allscale.payments) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT coalesce(allscale.fiat_currency(p.amount_cents, p.currency, p.currency_symbol), p.coin_symbol)
$$;

CREATE FUNCTION allscale.price_amount(p allscale.payments) RETURNS numeric
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN allscale.fiat_currency(p.amount_cents, p.currency, p.currency_symbol) IS NULL
        THEN p.amount_coins ELSE p.amount_cents * 0.01 END
$$;

CREATE FUNCTION allscale.price_json(amount numeric, currency text) RETURNS json
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN amount IS NOT NULL THEN json_build_object('amount', amount::text, 'currency', currency) END
$$;

GRANT EXECUTE ON FUNCTION allscale.event_id, allscale.event_id_start, allscale.rfc3339, allscale.fiat_currency, allscale.price_currency, allscale.price_amount, allscale.price_json TO PUBLIC;
