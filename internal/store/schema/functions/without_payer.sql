-- Returns a body as a JSON object whose fields can be read, or NULL if it is not one. A body that is not UTF-8 is read
-- as Latin-1, and an escape that Postgres cannot hold becomes U+FFFD, so that one bad character hides no other field.
CREATE FUNCTION allscale.readable(body bytea) RETURNS json
LANGUAGE plpgsql STABLE AS $$
DECLARE
    encoding name;
    escapes  text;
    object   json;
BEGIN
    IF substring(body FOR 3) = '\xefbbbf' THEN -- a byte-order mark
        body := substring(body FROM 4);
    END IF;
    FOREACH encoding IN ARRAY '{UTF8,LATIN1}'::name[] LOOP
        FOREACH escapes IN ARRAY ARRAY['\\u0000', '\\u(0000|d[89a-f]..)'] LOOP
            BEGIN
                object := regexp_replace(convert_from(body, encoding), escapes, '\\ufffd', 'gi');
                PERFORM FROM json_each(object);
                RETURN object;
            EXCEPTION WHEN data_exception OR program_limit_exceeded OR feature_not_supported THEN
                NULL;
            END;
        END LOOP;
    END LOOP;
    RETURN NULL;
END $$;

-- What erasures.checkout holds for a delivery. A body that is not JSON may still name its checkout.
CREATE FUNCTION allscale.checkout_of(body bytea, webhook_id text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT left(coalesce(
        allscale.readable(body) ->> 'all_scale_checkout_intent_id',
        substring(encode(body, 'escape') FROM 'all_scale_checkout_intent_id\W+([\w-]+)'),
        webhook_id), 250)
$$;

-- Returns a body with only the fields that are known to be about the sale, since an unknown field may be about the
-- payer. If a kept field holds an array or an object, its value becomes {}. The field is not dropped, so that a body
-- that was invalid because of it stays invalid in the same way.
CREATE FUNCTION allscale.without_payer(body bytea) RETURNS bytea
LANGUAGE sql STABLE AS $$
    SELECT convert_to('{' || coalesce(string_agg(
        format('"%s":%s', key, CASE WHEN json_typeof(value) IN ('object', 'array') THEN '{}' ELSE value::text END), ',' ORDER BY ordinality
    ), '') || '}', 'UTF8')
    FROM json_each(allscale.readable(body)) WITH ORDINALITY
    WHERE key IN (
        'webhook_id', 'all_scale_transaction_id', 'all_scale_checkout_intent_id', 'order_id', 'status',
        'amount_cents', 'currency', 'currency_symbol', 'amount_coins', 'coin_symbol', 'coin_contract_address',
        'chain_id', 'tx_hash', 'payment_method_type')
$$;

REVOKE ALL ON FUNCTION allscale.readable, allscale.checkout_of, allscale.without_payer FROM PUBLIC;
