-- +goose Up

-- The tables of refunds, declines and reopened cases, and the functions that say how an order and a payment stand.

-- BEGIN COPY OF tables/refunds.sql
-- +goose StatementBegin
CREATE TABLE allscale.refunds (
    id                 bigint PRIMARY KEY,
    payment_seq        bigint,
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C",
    case_id            bigint,
    amount_coins       numeric,
    coin_symbol        text,
    tx_hash            text COLLATE "C",
    refunded_at        timestamptz NOT NULL,
    recorded_at        timestamptz NOT NULL,
    recorded_by        text NOT NULL,
    note               text,
    voids              bigint UNIQUE
);

CREATE INDEX refunds_payment ON allscale.refunds (payment_seq);
CREATE INDEX refunds_checkout ON allscale.refunds (checkout_intent_id);
CREATE INDEX refunds_case ON allscale.refunds (case_id);
CREATE INDEX refunds_noted ON allscale.refunds (recorded_at) WHERE note IS NOT NULL;

COMMENT ON TABLE allscale.refunds IS 'One row for each refund that a person has recorded, and one more if they voided it.';
COMMENT ON COLUMN allscale.refunds.id IS 'The number that receiver refund --void takes. It grows in commit order.';
COMMENT ON COLUMN allscale.refunds.payment_seq IS 'The payment. NULL if the money was refunded before it became one.';
COMMENT ON COLUMN allscale.refunds.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.refunds.checkout_intent_id IS 'AllScale''s checkout intent, if one is known.';
COMMENT ON COLUMN allscale.refunds.case_id IS 'The case that this refund closed, if any.';
COMMENT ON COLUMN allscale.refunds.amount_coins IS 'The exact amount of coin_symbol, which is negative in a void. NULL if nothing said how much had been paid.';
COMMENT ON COLUMN allscale.refunds.coin_symbol IS 'The payment''s coin, if it is known.';
COMMENT ON COLUMN allscale.refunds.tx_hash IS 'The refund''s own on-chain transaction, if the person gave it.';
COMMENT ON COLUMN allscale.refunds.refunded_at IS 'When the money went back, or the refund was voided. Reports go by this.';
COMMENT ON COLUMN allscale.refunds.recorded_at IS 'When the row was written.';
COMMENT ON COLUMN allscale.refunds.recorded_by IS 'Who recorded it, by their own word.';
COMMENT ON COLUMN allscale.refunds.note IS 'Why, in their words. Untrusted text, which erasure removes.';
COMMENT ON COLUMN allscale.refunds.voids IS 'The id of the refund that this row takes back. NULL in a refund.';

CREATE TABLE allscale.refunded_payments (
    seq bigint PRIMARY KEY
);

COMMENT ON TABLE allscale.refunded_payments IS 'The payments that have been refunded in full.';
COMMENT ON COLUMN allscale.refunded_payments.seq IS 'The payment''s.';
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF tables/reopenings.sql
-- +goose StatementBegin
CREATE TABLE allscale.reopenings (
    case_id     bigint NOT NULL,
    number      integer NOT NULL,
    closed_at   timestamptz NOT NULL,
    resolution  text NOT NULL,
    closed_by   text,
    note        text,
    reopened_at timestamptz NOT NULL DEFAULT now(),
    reopened_by text,
    reopen_note text,
    PRIMARY KEY (case_id, number)
);

COMMENT ON TABLE allscale.reopenings IS 'One row for each time that a closed case opened again.';
COMMENT ON COLUMN allscale.reopenings.case_id IS 'The case.';
COMMENT ON COLUMN allscale.reopenings.number IS 'Counts the case''s reopenings from 1.';
COMMENT ON COLUMN allscale.reopenings.closed_at IS 'As it was in cases.';
COMMENT ON COLUMN allscale.reopenings.resolution IS 'As it was in cases.';
COMMENT ON COLUMN allscale.reopenings.closed_by IS 'As it was in cases.';
COMMENT ON COLUMN allscale.reopenings.note IS 'As it was in cases. Erasure removes it.';
COMMENT ON COLUMN allscale.reopenings.reopened_at IS 'When the case opened again.';
COMMENT ON COLUMN allscale.reopenings.reopened_by IS 'Who reopened it, or voided its refund. NULL if its cause came back.';
COMMENT ON COLUMN allscale.reopenings.reopen_note IS 'Why, in their words. Untrusted text, which erasure removes.';
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/tables/declines.sql
-- +goose StatementBegin
CREATE TABLE allscale.declines (
    event_seq   bigint PRIMARY KEY,
    payment_seq bigint NOT NULL,
    order_id    text COLLATE "C",
    reason      text,
    declined_at timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX declines_payment ON allscale.declines (payment_seq);
CREATE INDEX declines_order ON allscale.declines (order_id);

COMMENT ON TABLE allscale.declines IS 'One row for each matched event that the shop has declined.';
COMMENT ON COLUMN allscale.declines.event_seq IS 'The event.';
COMMENT ON COLUMN allscale.declines.payment_seq IS 'Its payment.';
COMMENT ON COLUMN allscale.declines.order_id IS 'The order that the event named.';
COMMENT ON COLUMN allscale.declines.reason IS 'Why, in the shop''s words. Untrusted text, which erasure removes.';
COMMENT ON COLUMN allscale.declines.declined_at IS 'When the decline took effect.';

CREATE TABLE allscale.new_declines (
    id        uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    event_seq bigint NOT NULL,
    reason    text
);

COMMENT ON TABLE allscale.new_declines IS 'Declines that a shop has made in SQL, and that are about to take effect.';
COMMENT ON COLUMN allscale.new_declines.id IS 'Made up.';
COMMENT ON COLUMN allscale.new_declines.event_seq IS 'As in declines.';
COMMENT ON COLUMN allscale.new_declines.reason IS 'As in declines.';
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/facts.sql
-- +goose StatementBegin
CREATE TYPE allscale.match_facts AS (
    paid_amount          numeric,
    paid_currency        text,    -- in upper case, such as USD or USDT
    paid_currency_number integer, -- AllScale's number for a fiat currency
    test_coins           boolean,
    expected_amount      numeric,
    expected_currency    text,
    test_order           boolean,
    order_amount         numeric,
    order_currency       text,
    by_person            boolean
);
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/prices.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.prices_of(store_name text, its_order text, is_test boolean) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations
    WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order
      AND store || '' = store_name AND test = is_test AND amount IS NOT NULL
    ORDER BY registered_at DESC
$$;

CREATE OR REPLACE FUNCTION allscale.order_price(store_name text, its_order text, is_test boolean) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.prices_of(store_name, its_order, is_test) ORDER BY registered_at DESC LIMIT 1
$$;

GRANT EXECUTE ON FUNCTION allscale.prices_of, allscale.order_price TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/rule.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.paid_price_is(f allscale.match_facts, amount numeric, currency text) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT f.paid_amount IN (amount, floor(amount * 100) * 0.01, ceil(amount * 100) * 0.01) AND (
        f.paid_currency = currency
        OR f.paid_currency_number::text = currency
        OR currency IN ('USDT', 'USDC') AND f.paid_currency IN ('USDT', 'USDC')
    ) IS TRUE
$$;

CREATE OR REPLACE FUNCTION allscale.match_rule(f allscale.match_facts, order_paid boolean) RETURNS text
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

CREATE OR REPLACE FUNCTION allscale.facts_of(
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
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/orders.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.order_key(order_id text, intent text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce('order:' || nullif(order_id, ''), 'checkout:' || intent)
$$;

CREATE OR REPLACE FUNCTION allscale.order_of(claim allscale.paid_orders) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN starts_with(claim.order_key, 'order:') THEN substr(claim.order_key, length('order:') + 1) END
$$;

CREATE OR REPLACE FUNCTION allscale.claim_orders(claims allscale.paid_orders[]) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY INSERT INTO allscale.paid_orders SELECT * FROM unnest(claims) ON CONFLICT DO NOTHING RETURNING *;
END $$;

CREATE OR REPLACE FUNCTION allscale.free_order(claim allscale.paid_orders) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
END $$;

CREATE OR REPLACE FUNCTION allscale.counts_in_other_coins(claim allscale.paid_orders, intent text, is_test boolean) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SET enable_seqscan = off AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.payments p
        WHERE p.seq = claim.payment_seq
          AND (p.checkout_intent_id = intent OR is_test AND (SELECT test FROM allscale.registration_of(p.store, p.checkout_intent_id))));
END $$;

CREATE OR REPLACE FUNCTION allscale.is_only_real(store_name text, its_order text) RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN bool_and(NOT test) IS TRUE FROM allscale.registrations_for(store_name, its_order);
END $$;

CREATE OR REPLACE FUNCTION allscale.pays_test_order(p allscale.payments, r allscale.registrations, to_order text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.is_test_chain(p.chain_id) AND r.test IS NOT FALSE AND (to_order IS NULL OR NOT allscale.is_only_real(p.store, to_order))
$$;

CREATE OR REPLACE FUNCTION allscale.order_paid_by(store_name text, order_id text, intent text, is_test boolean) RETURNS SETOF allscale.paid_orders
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM (
        SELECT * FROM allscale.paid_orders WHERE order_key = allscale.order_key(order_id, intent) AND store || '' = store_name
        UNION ALL
        SELECT * FROM allscale.paid_orders WHERE checkout_intent_id = intent AND store || '' = store_name
        OFFSET 0
    ) claim
    WHERE claim.test = is_test OR allscale.counts_in_other_coins(claim, intent, is_test)
$$;

CREATE OR REPLACE FUNCTION allscale.claims_on(store_name text, orders text[], intent text) RETURNS SETOF allscale.paid_orders
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.paid_orders
    WHERE order_key = ANY (ARRAY(SELECT allscale.order_key(id, intent) FROM unnest(orders || NULL::text) id)) AND store || '' = store_name
    UNION
    SELECT * FROM allscale.paid_orders WHERE checkout_intent_id = intent AND store || '' = store_name
$$;

CREATE OR REPLACE FUNCTION allscale.claims_of(p allscale.payments) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM allscale.claims_on(
        p.store,
        ARRAY[p.order_id, (SELECT order_id FROM allscale.registration_of(p.store, p.checkout_intent_id))]
            || ARRAY(SELECT order_id FROM allscale.late_matches WHERE seq = p.seq)
            || ARRAY(SELECT order_id FROM allscale.cases WHERE payment_seq = p.seq),
        p.checkout_intent_id)
    WHERE payment_seq = p.seq;
END $$;

CREATE OR REPLACE FUNCTION allscale.is_paid_in_other_coins(p allscale.payments, batch bigint[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.payments_of(p.store, p.checkout_intent_id) other
        WHERE allscale.is_test_chain(other.chain_id) <> allscale.is_test_chain(p.chain_id)
          AND (other.seq < p.seq AND other.seq = ANY (batch) OR EXISTS (SELECT FROM allscale.claims_of(other))));
END $$;

CREATE OR REPLACE FUNCTION allscale.checkouts_for(store_name text, its_order text) RETURNS SETOF text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT checkout_intent_id FROM allscale.registrations_for(store_name, its_order)
    UNION ALL
    SELECT checkout_intent_id FROM allscale.checkout_intents
    WHERE lower(order_id COLLATE "C") = lower(its_order COLLATE "C") AND order_id = its_order AND store || '' = store_name
    UNION ALL
    SELECT checkout_intent_id FROM allscale.payments WHERE order_id = its_order AND store || '' = store_name
    UNION ALL
    SELECT checkout_intent_id FROM allscale.payments WHERE store || '' = store_name AND seq = ANY (ARRAY(
        SELECT seq FROM allscale.late_matches WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order
        UNION ALL
        SELECT payment_seq FROM allscale.declines WHERE order_id = its_order))
$$;

GRANT EXECUTE ON FUNCTION allscale.order_key, allscale.order_of, allscale.counts_in_other_coins, allscale.order_paid_by,
    allscale.is_only_real, allscale.pays_test_order, allscale.claims_on, allscale.claims_of, allscale.is_paid_in_other_coins, allscale.checkouts_for TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/current_match.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.current_match(payment_seq bigint, store_name text DEFAULT NULL, intent text DEFAULT NULL, own_order text DEFAULT NULL)
RETURNS TABLE (match text, order_id text, expected json)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT
        coalesce(
            (SELECT match FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT match FROM allscale.payment_matches WHERE seq = payment_seq),
            'unregistered'),
        coalesce(
            (SELECT order_id FROM allscale.late_matches WHERE seq = payment_seq),
            (SELECT order_id FROM allscale.registration_of(store_name, intent)),
            own_order),
        (SELECT allscale.price_json(amount, currency) FROM allscale.registration_of(store_name, intent))
$$;

GRANT EXECUTE ON FUNCTION allscale.current_match TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/money.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.api_figures(payment_seq bigint, store_name text, intent text) RETURNS TABLE (paid numeric, fee numeric, net numeric)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT actual_paid_amount, service_fee_amount, net_income_amount FROM allscale.watch_of(store_name, intent) i
    WHERE status = allscale.status_code('CONFIRMED')
      AND (SELECT bool_or(status = i.status) FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (intent, store_name)) IS NOT FALSE
      AND payment_seq = (
        SELECT seq FROM allscale.payments_of(store_name, intent) same
        WHERE (amount_coins, upper(coin_symbol COLLATE "C")) = (i.amount_coins, upper(i.coin_symbol COLLATE "C"))
        ORDER BY EXISTS (
            SELECT FROM allscale.checkout_statuses s
            WHERE (s.checkout_intent_id, s.store, s.status) = (intent, store_name, i.status) AND lower(s.tx_hash) = lower(same.tx_hash COLLATE "C")
        ) DESC, seq LIMIT 1)
    OFFSET 0
$$;

CREATE OR REPLACE FUNCTION allscale.money_of(its_seq bigint) RETURNS TABLE (paid numeric, excess numeric, refunded numeric, remaining numeric)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT came.paid, greatest(came.paid - p.amount_coins, 0), went.refunded, greatest(came.paid - went.refunded, 0)
    FROM allscale.payments p,
    LATERAL (SELECT coalesce((SELECT paid FROM allscale.api_figures(p.seq, p.store, p.checkout_intent_id)), p.amount_coins) AS paid OFFSET 0) came,
    LATERAL (
        SELECT coalesce(sum(coalesce(amount_coins, CASE WHEN voids IS NULL THEN came.paid ELSE -came.paid END)), 0) AS refunded
        FROM allscale.refunds WHERE payment_seq = p.seq
    ) went
    WHERE p.seq = its_seq
$$;

CREATE OR REPLACE FUNCTION allscale.is_held_transfer(p allscale.payments) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT bool_or(lower(nullif(tx_hash, '')) = lower(p.tx_hash COLLATE "C")) FROM allscale.checkout_statuses
    WHERE (checkout_intent_id, store) = (p.checkout_intent_id, p.store) AND status <> allscale.status_code('CONFIRMED')
$$;

GRANT EXECUTE ON FUNCTION allscale.api_figures, allscale.money_of, allscale.is_held_transfer TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/standing.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.standing_of(its_seq bigint) RETURNS TABLE (standing text)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE
        WHEN EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = its_seq OFFSET 0) THEN 'refunded'
        WHEN match <> 'matched' AND EXISTS (SELECT FROM allscale.cases WHERE payment_seq = its_seq AND resolution = 'fulfilled' OFFSET 0) THEN 'fulfilled_by_hand'
        ELSE match
    END
    FROM (SELECT match FROM allscale.current_match(its_seq) OFFSET 0) current
$$;

CREATE OR REPLACE FUNCTION allscale.ever_stood_as(standing text) RETURNS SETOF bigint
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT seq FROM allscale.payment_matches WHERE match = standing AND match <> 'matched'
    UNION ALL SELECT seq FROM allscale.late_matches WHERE match = standing
    UNION ALL SELECT seq FROM allscale.refunded_payments WHERE standing = 'refunded'
    UNION ALL SELECT payment_seq FROM allscale.cases WHERE standing = 'fulfilled_by_hand' AND resolution = 'fulfilled' AND payment_seq IS NOT NULL
$$;

CREATE OR REPLACE FUNCTION allscale.payment_json(its_seq bigint) RETURNS jsonb
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN data::jsonb || jsonb_build_object('standing', standing, 'refunded', refunded::text)
    FROM allscale.feed, allscale.standing_of(its_seq), allscale.money_of(its_seq) WHERE seq = its_seq;
END $$;

CREATE OR REPLACE FUNCTION allscale.is_settled(its_seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN standing IN ('refunded', 'fulfilled_by_hand') FROM allscale.standing_of(its_seq);
END $$;

CREATE OR REPLACE FUNCTION allscale.may_match_by_itself(its_seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT allscale.is_settled(its_seq) AND refunded <= excess FROM allscale.money_of(its_seq);
END $$;

CREATE OR REPLACE FUNCTION allscale.account_for(p allscale.payments, who text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_standing text := standing FROM allscale.standing_of(p.seq);
BEGIN
    IF its_standing IN ('matched', 'refunded', 'fulfilled_by_hand') THEN
        RETURN;
    END IF;
    IF its_standing <> 'unregistered'
        OR EXISTS (SELECT FROM allscale.priced_stores WHERE store = p.store AND since <= p.received_at)
        OR EXISTS (SELECT FROM allscale.registration_of(p.store, p.checkout_intent_id) WHERE amount IS NOT NULL)
        OR EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (p.seq::text, 'unregistered'))
    THEN
        PERFORM allscale.reopen_payment_case(its_standing, p.seq, who);
    END IF;
END $$;

GRANT EXECUTE ON FUNCTION allscale.standing_of, allscale.ever_stood_as, allscale.payment_json, allscale.is_settled, allscale.may_match_by_itself TO PUBLIC;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.claim_orders', 'allscale.free_order', 'allscale.account_for');

-- +goose StatementBegin
DO $$
DECLARE
    role_name text;
BEGIN
    -- A receiver that does not own the schema must go on working.
    FOR role_name IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM pg_class, aclexplode(relacl)
        WHERE oid = 'allscale.cases'::regclass AND privilege_type = 'UPDATE' AND grantee <> relowner
    LOOP
        EXECUTE 'GRANT SELECT, INSERT, UPDATE ON '
            || 'allscale.refunds, allscale.refunded_payments, allscale.reopenings, allscale.declines, allscale.new_declines TO ' || role_name;
    END LOOP;

    -- The lists and the report now read these tables, so whoever could run them needs to.
    FOR role_name IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM pg_class, aclexplode(relacl)
        WHERE oid = 'allscale.cases'::regclass AND privilege_type = 'SELECT' AND grantee <> relowner
    LOOP
        EXECUTE 'GRANT SELECT ON allscale.refunds, allscale.refunded_payments, allscale.reopenings, allscale.declines TO ' || role_name;
    END LOOP;
END $$;
-- +goose StatementEnd

COMMENT ON TABLE allscale.late_matches IS 'Matches that came after a payment''s first event, from a late registration or from a person. They outrank payment_matches.';
COMMENT ON COLUMN allscale.late_matches.match IS 'test_coins, wrong_amount, paid_twice or matched, or declined once the shop has declined its matched event.';
COMMENT ON COLUMN allscale.late_matches.event_seq IS 'The seq of its last payment.matched, if it has had one.';

-- The first holds up registrations while it is built, and no webhook. The second comes last, since a webhook may open a case.
CREATE INDEX registrations_order_time ON allscale.registrations (lower(order_id), registered_at);
CREATE INDEX cases_order ON allscale.cases (order_id);
