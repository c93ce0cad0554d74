-- +goose Up

-- The reasons for each definition are with its file in internal/store/schema.
-- Nothing here blocks a payment, but for the moment at the end.
SET TRANSACTION ISOLATION LEVEL READ COMMITTED;

CREATE TABLE allscale.rewinds (
    table_name    text NOT NULL,
    resumed_above bigint NOT NULL,
    last_kept     bigint NOT NULL,
    last_seen     bigint NOT NULL,
    noticed_at    timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (table_name, resumed_above)
);

COMMENT ON TABLE allscale.rewinds IS 'One row for each time that a table was found to have gone back, as after a restore.';
COMMENT ON COLUMN allscale.rewinds.table_name IS 'payments or claim_link_events.';
COMMENT ON COLUMN allscale.rewinds.resumed_above IS 'Every seq drawn since is higher than this.';
COMMENT ON COLUMN allscale.rewinds.last_kept IS 'The highest seq that the table still had.';
COMMENT ON COLUMN allscale.rewinds.last_seen IS 'The highest seq that it was known to have had. The rows in between are missing.';
COMMENT ON COLUMN allscale.rewinds.noticed_at IS 'When it was found.';

CREATE TABLE allscale.registrations (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    order_id           text COLLATE "C",
    amount             numeric,
    currency           text,
    test               boolean NOT NULL,
    registered_at      timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (checkout_intent_id, store)
);

CREATE INDEX registrations_order ON allscale.registrations (lower(order_id));

COMMENT ON TABLE allscale.registrations IS 'What the shop expects of each checkout that it has passed to expect_payment.';
COMMENT ON COLUMN allscale.registrations.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.registrations.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.registrations.order_id IS 'The shop''s order, which the checkout''s events carry.';
COMMENT ON COLUMN allscale.registrations.amount IS 'The price, in whole units of currency. NULL if none was given.';
COMMENT ON COLUMN allscale.registrations.currency IS 'A code such as USD, or a coin such as USDT.';
COMMENT ON COLUMN allscale.registrations.test IS 'True if test coins may pay it.';
COMMENT ON COLUMN allscale.registrations.registered_at IS 'When it was registered.';

CREATE TABLE allscale.payment_matches (
    seq      bigint PRIMARY KEY,
    match    text NOT NULL,
    order_id text COLLATE "C"
);

CREATE INDEX payment_matches_odd ON allscale.payment_matches (match, seq) WHERE match <> 'matched';

COMMENT ON TABLE allscale.payment_matches IS 'How each payment of a registered checkout compared with its registration.';
COMMENT ON COLUMN allscale.payment_matches.seq IS 'The payment''s.';
COMMENT ON COLUMN allscale.payment_matches.match IS 'unregistered, test_coins, wrong_amount, paid_twice or matched.';
COMMENT ON COLUMN allscale.payment_matches.order_id IS 'The registered order.';

CREATE TABLE allscale.other_events (
    seq                bigint PRIMARY KEY,
    id                 text COLLATE "C" NOT NULL UNIQUE,
    type               text NOT NULL,
    store              text COLLATE "C" NOT NULL,
    created_at         timestamptz NOT NULL,
    order_id           text COLLATE "C",
    checkout_intent_id text COLLATE "C" NOT NULL,
    data               json NOT NULL
);

CREATE INDEX other_events_intent ON allscale.other_events (checkout_intent_id);

COMMENT ON TABLE allscale.other_events IS 'The events that are not payments. Read them through allscale.events.';
COMMENT ON COLUMN allscale.other_events.seq IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.id IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.type IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.store IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.created_at IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.data IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.other_events.order_id IS 'The order, or a payout''s reference.';
COMMENT ON COLUMN allscale.other_events.checkout_intent_id IS 'AllScale''s checkout intent, or a payout''s claim link.';

CREATE TABLE allscale.destinations (
    name          text COLLATE "C" PRIMARY KEY,
    cursor        bigint NOT NULL,
    began_after   bigint NOT NULL,
    paused        boolean NOT NULL DEFAULT false,
    stores        text[],
    types         text[],
    order_prefix  text NOT NULL DEFAULT '',
    holder        text,
    held_until    timestamptz,
    delivered_at  timestamptz,
    last_error    text,
    last_error_at timestamptz
);

COMMENT ON TABLE allscale.destinations IS 'How far forwarding has come for each destination. Its URL and secrets are only in the settings.';
COMMENT ON COLUMN allscale.destinations.name IS 'Its name in the settings.';
COMMENT ON COLUMN allscale.destinations.cursor IS 'Every event up to this seq is delivered, parked or not wanted.';
COMMENT ON COLUMN allscale.destinations.began_after IS 'Events up to this seq are older than the destination, and were never sent.';
COMMENT ON COLUMN allscale.destinations.paused IS 'True between receiver forward pause and resume.';
COMMENT ON COLUMN allscale.destinations.stores IS 'The stores that it wants. NULL is all.';
COMMENT ON COLUMN allscale.destinations.types IS 'The types that it wants. NULL is all.';
COMMENT ON COLUMN allscale.destinations.order_prefix IS 'How the order ids that it wants begin.';
COMMENT ON COLUMN allscale.destinations.holder IS 'The process that is sending.';
COMMENT ON COLUMN allscale.destinations.held_until IS 'When another may take over.';
COMMENT ON COLUMN allscale.destinations.delivered_at IS 'When the shop last accepted an event.';
COMMENT ON COLUMN allscale.destinations.last_error IS 'The last failure, with the start of the reply.';
COMMENT ON COLUMN allscale.destinations.last_error_at IS 'When that was.';

CREATE TABLE allscale.parked_events (
    destination     text COLLATE "C" NOT NULL,
    seq             bigint NOT NULL,
    attempts        integer NOT NULL,
    attempted_at    timestamptz NOT NULL DEFAULT now(),
    next_attempt_at timestamptz,
    last_error      text NOT NULL,
    PRIMARY KEY (destination, seq)
);

CREATE INDEX parked_events_due ON allscale.parked_events (destination, next_attempt_at) WHERE next_attempt_at IS NOT NULL;

COMMENT ON TABLE allscale.parked_events IS 'Events that a destination has refused. Each is retried until it is accepted or dismissed.';
COMMENT ON COLUMN allscale.parked_events.destination IS 'The destination''s name.';
COMMENT ON COLUMN allscale.parked_events.seq IS 'The event''s.';
COMMENT ON COLUMN allscale.parked_events.attempts IS 'How often it was sent.';
COMMENT ON COLUMN allscale.parked_events.attempted_at IS 'When it was last sent.';
COMMENT ON COLUMN allscale.parked_events.next_attempt_at IS 'When it is next sent. NULL once an operator has dismissed it.';
COMMENT ON COLUMN allscale.parked_events.last_error IS 'The last failure, with the start of the reply.';

CREATE TABLE allscale.checkout_statuses (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    status             integer NOT NULL,
    seen_at            timestamptz NOT NULL DEFAULT now(),
    tx_hash            text COLLATE "C",
    PRIMARY KEY (checkout_intent_id, store, status)
);

CREATE INDEX checkout_statuses_tx_hash ON allscale.checkout_statuses (lower(tx_hash)) WHERE tx_hash IS NOT NULL;

COMMENT ON TABLE allscale.checkout_statuses IS 'Each status in which a watched checkout was found. One that came and went between two checks is missing.';
COMMENT ON COLUMN allscale.checkout_statuses.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.checkout_statuses.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.checkout_statuses.status IS 'As in checkout_intents.';
COMMENT ON COLUMN allscale.checkout_statuses.seen_at IS 'When it was first found so.';
COMMENT ON COLUMN allscale.checkout_statuses.tx_hash IS 'The on-chain transaction, if AllScale named one.';

CREATE TABLE allscale.erasures (
    kind      text NOT NULL,
    number    bigint NOT NULL,
    store     text COLLATE "C" NOT NULL,
    checkout  text COLLATE "C" NOT NULL,
    erased_at timestamptz,
    PRIMARY KEY (kind, number)
);

CREATE INDEX erasures_checkout ON allscale.erasures (checkout);

COMMENT ON TABLE allscale.erasures IS 'The payments and deliveries whose payer is forgotten. It does not say who that was.';
COMMENT ON COLUMN allscale.erasures.kind IS 'payment or delivery.';
COMMENT ON COLUMN allscale.erasures.number IS 'The payment''s seq, or the delivery''s id.';
COMMENT ON COLUMN allscale.erasures.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.erasures.checkout IS 'The start of its checkout intent, or of its webhook id if it names none.';
COMMENT ON COLUMN allscale.erasures.erased_at IS 'When the data was removed. NULL while that is under way, or if it was interrupted.';

CREATE TABLE allscale.search_blocks (
    block    bigint PRIMARY KEY,
    earliest timestamptz,
    latest   timestamptz,
    stores   text[],
    coins    text[]
);

COMMENT ON TABLE allscale.search_blocks IS 'What each block of payments holds, so that a filter can skip it. Emptying it has the search index rebuilt.';
COMMENT ON COLUMN allscale.search_blocks.block IS 'seq / 4096. The highest is how far the index has come.';
COMMENT ON COLUMN allscale.search_blocks.earliest IS 'The lowest received_at.';
COMMENT ON COLUMN allscale.search_blocks.latest IS 'The highest received_at.';
COMMENT ON COLUMN allscale.search_blocks.stores IS 'Each store.';
COMMENT ON COLUMN allscale.search_blocks.coins IS 'Each coin, in upper case.';

CREATE TABLE allscale.search_keys (
    bucket integer NOT NULL,
    block  bigint NOT NULL,
    hashes integer[],
    places smallint[],
    PRIMARY KEY (bucket, block)
);

ALTER TABLE allscale.search_keys ALTER hashes SET STORAGE EXTERNAL, ALTER places SET STORAGE EXTERNAL;

COMMENT ON TABLE allscale.search_keys IS 'The ids in each block of payments. A search reads one bucket of each block.';
COMMENT ON COLUMN allscale.search_keys.bucket IS 'The low bits that its hashes share.';
COMMENT ON COLUMN allscale.search_keys.block IS 'As in search_blocks.';
COMMENT ON COLUMN allscale.search_keys.hashes IS 'The hashtext of each id, in lower case.';
COMMENT ON COLUMN allscale.search_keys.places IS 'For each hash, its payment''s place in the block.';

CREATE TABLE allscale.cursors (
    task text PRIMARY KEY,
    seq  bigint NOT NULL
);

COMMENT ON TABLE allscale.cursors IS 'How far a background task has followed the payments.';
COMMENT ON COLUMN allscale.cursors.task IS 'watch_payments.';
COMMENT ON COLUMN allscale.cursors.seq IS 'It has dealt with every payment up to this one.';

-- +goose StatementBegin
CREATE FUNCTION allscale.is_test_chain(chain_id bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce(chain_id IN (
        11155111, 17000, 560048, -- Ethereum: Sepolia, Holesky, Hoodi
        11155420, 84532, 421614, -- Sepolia for Optimism, Base and Arbitrum
        97, 80002                -- BNB Chain's testnet, Polygon's Amoy
    ), false)
$$;
-- +goose StatementEnd

COMMENT ON FUNCTION allscale.is_test_chain IS 'True for a test network, whose coins are worth nothing.';
GRANT EXECUTE ON FUNCTION allscale.is_test_chain TO PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.event_id(store text, key text) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT 'evt_' || left(encode(sha256(convert_to(store || ':' || key, 'UTF8')), 'hex'), 32)
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.event_id_start(intent text) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT 'evt_' || encode(substring(sha256(convert_to(intent, 'UTF8')) FOR 4), 'hex')
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.rfc3339(at timestamptz) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT rtrim(rtrim(to_char(at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US'), '0'), '.') || 'Z'
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.fiat_currency(cents bigint, number integer, symbol text) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN cents IS NOT NULL THEN CASE number
        WHEN 1 THEN 'USD' WHEN 9 THEN 'AUD' WHEN 27 THEN 'CAD' WHEN 31 THEN 'CNY' WHEN 44 THEN 'EUR'
        WHEN 48 THEN 'GBP' WHEN 57 THEN 'HKD' WHEN 72 THEN 'JPY' WHEN 126 THEN 'SGD'
        ELSE coalesce(nullif(symbol, ''), number::text) END END
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.price_currency(p allscale.payments) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT coalesce(allscale.fiat_currency(p.amount_cents, p.currency, p.currency_symbol), p.coin_symbol)
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.price_amount(p allscale.payments) RETURNS numeric
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN allscale.fiat_currency(p.amount_cents, p.currency, p.currency_symbol) IS NULL
        THEN p.amount_coins ELSE p.amount_cents * 0.01 END
$$;
-- +goose StatementEnd

GRANT EXECUTE ON FUNCTION allscale.event_id, allscale.event_id_start, allscale.rfc3339, allscale.fiat_currency, allscale.price_currency, allscale.price_amount TO PUBLIC;

CREATE VIEW allscale.counters (table_name, sequence_name, taken, drawn, drawn_here) AS
SELECT 'payments', 'allscale.payments_seq_seq', greatest(0,
    (SELECT seq FROM allscale.payments ORDER BY seq DESC LIMIT 1),
    (SELECT seq FROM allscale.other_events ORDER BY seq DESC LIMIT 1),
    (SELECT max(resumed_above) FROM allscale.rewinds WHERE table_name = 'payments')),
    last_value - (NOT is_called)::int, log_cnt > 0
FROM allscale.payments_seq_seq
UNION ALL
SELECT 'claim_link_events', 'allscale.claim_link_events_seq_seq', greatest(0,
    (SELECT seq FROM allscale.claim_link_events ORDER BY seq DESC LIMIT 1),
    (SELECT max(resumed_above) FROM allscale.rewinds WHERE table_name = 'claim_link_events')),
    last_value - (NOT is_called)::int, log_cnt > 0
FROM allscale.claim_link_events_seq_seq
UNION ALL
SELECT 'deliveries', 'allscale.deliveries_id_seq', greatest(0,
    (SELECT id FROM allscale.deliveries ORDER BY id DESC LIMIT 1)),
    last_value - (NOT is_called)::int, log_cnt > 0
FROM allscale.deliveries_id_seq;

COMMENT ON VIEW allscale.counters IS 'Each numbered table beside the sequence that numbers it.';
COMMENT ON COLUMN allscale.counters.table_name IS 'The table.';
COMMENT ON COLUMN allscale.counters.sequence_name IS 'Its sequence.';
COMMENT ON COLUMN allscale.counters.taken IS 'No number up to this one may be drawn again.';
COMMENT ON COLUMN allscale.counters.drawn IS 'Where the sequence stands. It is below taken only after rows were copied in without it.';
COMMENT ON COLUMN allscale.counters.drawn_here IS 'True only if the sequence got there by being drawn from, and not by a restore or a recovery.';

CREATE VIEW allscale.feed AS
SELECT seq,
    -- Its rank in its intent is all that a recovered payment, its late webhook and a restore agree on.
    allscale.event_id_start(checkout_intent_id) || right(allscale.event_id(store, 'payment:' || (
        SELECT count(*) FROM allscale.payments earlier
        WHERE earlier.checkout_intent_id = p.checkout_intent_id AND earlier.store || '' = p.store AND earlier.seq + 0 < p.seq
    ) || ':' || checkout_intent_id), 24) AS id,
    'payment.received' AS type, store, received_at AS created_at,
    coalesce((SELECT order_id FROM allscale.payment_matches WHERE seq = p.seq), order_id) AS order_id,
    checkout_intent_id,
    (SELECT row_to_json(data) FROM (
        SELECT p.seq, p.store, p.webhook_id, p.transaction_id, p.checkout_intent_id, coalesce(m.order_id, p.order_id) AS order_id,
            p.user_id, p.user_name, p.amount_cents, p.currency, p.currency_symbol, p.amount_coins::text, p.coin_symbol,
            p.coin_contract_address, p.chain_id, p.tx_hash, p.tx_from, p.payment_method_type, p.extra_obj, p.warnings, p.source,
            allscale.rfc3339(p.received_at) AS received_at,
            json_build_object('amount', allscale.price_amount(p)::text, 'currency', allscale.price_currency(p)) AS price,
            allscale.is_test_chain(p.chain_id) AS test, coalesce(m.match, 'unregistered') AS match
        FROM (SELECT) one LEFT JOIN allscale.payment_matches m ON m.seq = p.seq
    ) data) AS data
FROM allscale.payments p
UNION ALL
SELECT seq, id, type, store, created_at, order_id, checkout_intent_id, data FROM allscale.other_events;

CREATE VIEW allscale.events AS SELECT seq, id, type, store, created_at, data::jsonb FROM allscale.feed;

COMMENT ON VIEW allscale.events IS 'Everything that a shop should hear of, in commit order.';
COMMENT ON COLUMN allscale.events.seq IS 'Grows in commit order across all types, so WHERE seq > $last ORDER BY seq misses no event. It may have gaps.';
COMMENT ON COLUMN allscale.events.id IS 'What a shop deduplicates on. It is the same on every retry and replay, and after a restore.';
COMMENT ON COLUMN allscale.events.type IS 'payment.received, checkout.underpaid, payout.claimed and so on.';
COMMENT ON COLUMN allscale.events.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.events.created_at IS 'When the receiver first had it. Not in commit order.';
COMMENT ON COLUMN allscale.events.data IS 'The payment, checkout or payout. Amounts are strings.';

COMMENT ON VIEW allscale.feed IS 'The events as the receiver reads them: with data as text, which is quicker, and with what it filters on.';
COMMENT ON COLUMN allscale.feed.seq IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.id IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.type IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.store IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.created_at IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.data IS 'As in allscale.events.';
COMMENT ON COLUMN allscale.feed.order_id IS 'The order, or a payout''s reference.';
COMMENT ON COLUMN allscale.feed.checkout_intent_id IS 'AllScale''s checkout intent, or a payout''s claim link.';

-- +goose StatementBegin
CREATE FUNCTION allscale.identity(OUT instance text, OUT lineage text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    cluster bigint;
BEGIN
    BEGIN
        SELECT system_identifier INTO cluster FROM pg_control_system();
    EXCEPTION WHEN insufficient_privilege OR feature_not_supported THEN
        NULL; -- some services withhold it
    END;
    SELECT extract(epoch FROM min(tstamp)) INTO lineage FROM allscale.migrations;
    -- Neon's branches are copies of the files, which only their timeline tells apart.
    SELECT left(encode(sha256(convert_to(concat_ws(' ',
        coalesce(cluster::text, lineage), oid, current_setting('neon.timeline_id', true)), 'UTF8')), 'hex'), 12)
    INTO instance FROM pg_database WHERE datname = current_database();
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.identity FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.resume_above(counted_table text, seen bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    c     record;
    above bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(7020105162008128613); -- the ordering lock
    SELECT * INTO STRICT c FROM allscale.counters WHERE table_name = counted_table;
    above := greatest(c.taken, c.drawn);
    IF seen >= c.taken THEN -- or else another replica has just done this
        above := (greatest(seen, above) / 1000000 + 2) * 1000000;
        INSERT INTO allscale.rewinds (table_name, resumed_above, last_kept, last_seen)
        VALUES (counted_table, above, c.taken, seen);
    END IF;
    IF above > c.drawn THEN
        PERFORM setval(c.sequence_name, above);
    END IF;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.resume_above FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.is_whole() RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT num_nulls(
        to_regclass('allscale.payments_pkey'), to_regclass('allscale.claim_link_events_pkey'), to_regclass('allscale.deliveries_pkey'),
        to_regclass('allscale.other_events_pkey'), to_regclass('allscale.registrations_pkey'), to_regclass('allscale.payment_matches_pkey'),
        to_regclass('allscale.erasures_pkey')) = 0
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.goes_straight_on(seen_payment bigint) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    drawn bigint := pg_sequence_last_value('allscale.payments_seq_seq');
BEGIN
    RETURN (allscale.is_whole() AND drawn >= seen_payment
        AND drawn = (SELECT seq FROM allscale.payments ORDER BY seq DESC LIMIT 1)
        AND pg_sequence_last_value('allscale.deliveries_id_seq') >= (SELECT id FROM allscale.deliveries ORDER BY id DESC LIMIT 1)) IS TRUE;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.keep_ahead(seen_payment bigint, seen_payout bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_sort = off SET jit = off
AS $$
DECLARE
    c    record;
    seen bigint;
BEGIN
    IF NOT allscale.is_whole() THEN
        RAISE object_not_in_prerequisite_state
            USING MESSAGE = 'a table of the allscale schema has no primary key, as while it is being restored';
    END IF;

    FOR c IN SELECT * FROM allscale.counters LOOP
        seen := CASE c.table_name WHEN 'payments' THEN seen_payment WHEN 'claim_link_events' THEN seen_payout END;
        -- If seen is the last number drawn here, the newest rows were merely deleted.
        IF seen > c.taken AND NOT (seen = c.drawn AND c.drawn_here) THEN
            PERFORM allscale.resume_above(c.table_name, seen);
        ELSIF c.taken > c.drawn THEN
            PERFORM allscale.resume_above(c.table_name, NULL);
        END IF;
    END LOOP;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.is_whole, allscale.goes_straight_on, allscale.keep_ahead FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.commit_durably() RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- Other settings, such as remote_apply, are the operator's choice.
    IF current_setting('synchronous_commit') = 'off' THEN
        SET LOCAL synchronous_commit = on;
    END IF;

    IF current_setting('synchronous_standby_names') <> '' THEN
        -- A wait for them that is cancelled ends in success. Only a warning gives it away.
        SET LOCAL client_min_messages = warning;
        -- Its rows are then visible, but perhaps only here, and a retry finds a duplicate.
        -- A transaction waits only if it wrote, and then for all that was written before.
        IF pg_current_xact_id_if_assigned() IS NULL THEN
            PERFORM pg_logical_emit_message(true, 'allscale', '');
        END IF;
    END IF;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.commit_durably FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.announce(payments boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- A listener that has stopped reading fills the queue, and NOTIFY would then fail the commit.
    IF pg_notification_queue_usage() < 0.9 THEN
        NOTIFY allscale_events;
        IF payments THEN
            NOTIFY allscale_payments;
        END IF;
    END IF;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.announce FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.match_payment(new_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    verdict text;
BEGIN
    SELECT * INTO p FROM allscale.payments WHERE seq = new_seq;
    SELECT * INTO r FROM allscale.registrations WHERE checkout_intent_id = p.checkout_intent_id AND store = p.store;
    IF NOT FOUND THEN
        RETURN;
    ELSIF r.amount IS NULL THEN
        verdict := 'unregistered';
    ELSIF allscale.is_test_chain(p.chain_id) AND NOT r.test THEN
        verdict := 'test_coins';
    ELSIF (allscale.price_amount(p), upper(allscale.price_currency(p))) <> (r.amount, r.currency) THEN
        verdict := 'wrong_amount';
    ELSIF EXISTS (
        SELECT FROM (
            SELECT r.checkout_intent_id
            UNION ALL SELECT checkout_intent_id FROM allscale.registrations
            WHERE lower(order_id) = lower(r.order_id) AND order_id = r.order_id AND store || '' = r.store -- the index is in lower case
        ) same_order,
        LATERAL (SELECT seq FROM allscale.payments WHERE checkout_intent_id = same_order.checkout_intent_id AND store || '' = r.store OFFSET 0) earlier
        WHERE (SELECT match FROM allscale.payment_matches WHERE seq = earlier.seq) = 'matched'
    ) THEN
        verdict := 'paid_twice';
    ELSE
        verdict := 'matched';
    END IF;
    INSERT INTO allscale.payment_matches (seq, match, order_id) VALUES (new_seq, verdict, r.order_id);
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.match_payment FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.expect_payment(
    store text, intent_id text, order_id text DEFAULT NULL, amount numeric DEFAULT NULL, currency text DEFAULT NULL, test boolean DEFAULT false
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    given   allscale.registrations := (store, btrim(intent_id), nullif(order_id, ''), amount, upper(btrim(currency)), coalesce(test, false), now());
    known   allscale.registrations;
    differs text;
BEGIN
    IF octet_length(order_id) > 2000 THEN
        RAISE invalid_parameter_value USING COLUMN = 'order_id', MESSAGE = 'order_id must be at most 2000 bytes';
    ELSIF amount < 0 OR amount >= 1e78 OR scale(amount) > 78 THEN
        RAISE invalid_parameter_value USING COLUMN = 'amount', MESSAGE = 'amount must be a number that is not negative, with at most 78 digits on either side of the point';
    ELSIF amount IS NULL AND currency IS NOT NULL THEN
        RAISE invalid_parameter_value USING COLUMN = 'amount', MESSAGE = 'a currency needs its amount';
    ELSIF amount IS NOT NULL AND (given.currency ~ '^[A-Z][A-Z0-9._-]{1,15}$') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING COLUMN = 'currency', MESSAGE = 'currency must be a code such as USD, or a coin such as USDT';
    END IF;
    PERFORM allscale.watch_intent(store, intent_id); -- which checks those two

    INSERT INTO allscale.registrations SELECT (given).* ON CONFLICT DO NOTHING;
    SELECT * INTO STRICT known FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (given.checkout_intent_id, given.store);
    differs := CASE
        WHEN known.order_id IS DISTINCT FROM given.order_id THEN 'order_id'
        WHEN known.amount IS DISTINCT FROM given.amount THEN 'amount'
        WHEN known.currency IS DISTINCT FROM given.currency THEN 'currency'
        WHEN known.test <> given.test THEN 'test' END;
    IF differs IS NOT NULL THEN
        RAISE unique_violation USING COLUMN = differs, MESSAGE = 'this checkout is already registered, with another ' || differs;
    END IF;
END $$;
-- +goose StatementEnd

COMMENT ON FUNCTION allscale.expect_payment IS 'Registers what a checkout should bring, and watches it. The same call again does nothing, and a different one fails.';
REVOKE ALL ON FUNCTION allscale.expect_payment FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.publish_payout(e allscale.claim_link_events) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT nextval('allscale.payments_seq_seq'),
        allscale.event_id(e.store, format('payout:%s:%s:%s:%s', data.occurred_at, octet_length(e.event), e.event, e.claim_link_id)),
        'payout.' || e.event, e.store, e.received_at, e.reference_id, e.claim_link_id, row_to_json(data)
    FROM (
        SELECT e.seq, e.store, e.webhook_id, e.event, e.claim_link_id, e.reference_id, allscale.rfc3339(e.occurred_at) AS occurred_at,
            e.amount::text, e.token_symbol, e.claim_tx_hash, e.refund_tx_hash, e.warnings, allscale.rfc3339(e.received_at) AS received_at
    ) data
    ON CONFLICT (id) DO NOTHING;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.publish_payout FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.publish_checkout() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    kind text := 'checkout.' || CASE NEW.status
        WHEN -1 THEN 'failed' WHEN -2 THEN 'rejected' WHEN -3 THEN 'underpaid' WHEN -4 THEN 'canceled' WHEN -5 THEN 'expired'
        WHEN 4 THEN 'in_review' END;
    new_id text := allscale.event_id(NEW.store, kind || ':' || NEW.checkout_intent_id);
BEGIN
    IF kind IS NULL OR EXISTS (SELECT FROM allscale.other_events WHERE id = new_id) THEN
        RETURN NULL;
    END IF;
    PERFORM pg_advisory_xact_lock(7020105162008128613); -- the ordering lock
    PERFORM allscale.keep_ahead(0, 0);
    INSERT INTO allscale.other_events (seq, id, type, store, created_at, order_id, checkout_intent_id, data)
    SELECT nextval('allscale.payments_seq_seq'), new_id, kind, NEW.store, now(), data.order_id, NEW.checkout_intent_id, row_to_json(data)
    FROM (
        SELECT NEW.store, NEW.checkout_intent_id,
            coalesce((SELECT order_id FROM allscale.registrations WHERE (checkout_intent_id, store) = (NEW.checkout_intent_id, NEW.store)), NEW.order_id) AS order_id,
            NEW.status, NEW.status_name, NEW.amount_coins::text, NEW.coin_symbol,
            NEW.actual_paid_amount::text, NEW.service_fee_amount::text, NEW.net_income_amount::text
    ) data
    ON CONFLICT (id) DO NOTHING;
    PERFORM allscale.announce(false);
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.publish_checkout FROM PUBLIC;

CREATE TRIGGER publish AFTER INSERT OR UPDATE OF status ON allscale.checkout_intents
FOR EACH ROW WHEN (NEW.status < 0 OR NEW.status = 4) EXECUTE FUNCTION allscale.publish_checkout();

-- +goose StatementBegin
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
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION allscale.checkout_of(body bytea, webhook_id text) RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT left(coalesce(allscale.readable(body) ->> 'all_scale_checkout_intent_id', webhook_id), 250)
$$;
-- +goose StatementEnd

-- +goose StatementBegin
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
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.readable, allscale.checkout_of, allscale.without_payer FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.erase(seqs bigint[], ids bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    d    allscale.deliveries;
    rest bytea;
BEGIN
    UPDATE allscale.payments SET user_id = NULL, user_name = NULL, tx_from = NULL, extra_obj = NULL WHERE seq = ANY (seqs);

    FOR d IN
        SELECT * FROM allscale.deliveries
        WHERE id = ANY (ids) OR event_seq = ANY (seqs) AND kind = 'payment' AND outcome IN ('stored', 'duplicate')
    LOOP
        rest := allscale.without_payer(d.body);
        -- Bodies that differed only in the payer must still differ.
        WHILE d.outcome <> 'stored' AND EXISTS (
            SELECT FROM allscale.deliveries
            WHERE (webhook_id, store, kind, sha256(body)) = (d.webhook_id, d.store, d.kind, sha256(rest)) AND outcome <> 'stored' AND id <> d.id
        ) LOOP
            rest := rest || ' ';
        END LOOP;
        UPDATE allscale.deliveries SET body = rest WHERE id = d.id;
    END LOOP;

    -- An error may quote a reply, which may quote the payer.
    UPDATE allscale.parked_events SET last_error = split_part(last_error, ':', 1) WHERE seq = ANY (seqs || ARRAY(
        SELECT e.seq FROM allscale.payments p JOIN allscale.other_events e USING (checkout_intent_id, store) WHERE p.seq = ANY (seqs)));
    UPDATE allscale.checkout_intents i SET last_error = NULL FROM allscale.payments p
    WHERE p.seq = ANY (seqs) AND (i.checkout_intent_id, i.store) = (p.checkout_intent_id, p.store) AND last_error IS NOT NULL;

    UPDATE allscale.erasures SET erased_at = now()
    WHERE kind = 'payment' AND number = ANY (seqs) OR kind = 'delivery' AND number = ANY (ids);
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.erase FROM PUBLIC;

-- +goose StatementBegin
CREATE FUNCTION allscale.record_above(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint)
RETURNS SETOF allscale.verdict
LANGUAGE plpgsql
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan SET jit = off
SET lock_timeout = '4s'
AS $$
DECLARE
    added      bigint[]; -- places in the batch
    seqs       bigint[];
    registered bigint[];
    n          bigint := 0;
    a          allscale.arrival;
    v          allscale.verdict;
BEGIN
    -- Held until the commit is visible. So seq is drawn in commit order, and
    -- nothing below can race. The key is "allscale" in ASCII.
    PERFORM pg_advisory_xact_lock(7020105162008128613);
    IF NOT allscale.goes_straight_on(seen_payment) THEN
        PERFORM allscale.keep_ahead(seen_payment, seen_payout);
    END IF;

    -- Nearly every arrival is a payment of which nothing is known. Those take
    -- one statement, which does what the loop below would do for them.
    -- OFFSET 0 keeps each look-up an index probe instead of a join.
    WITH unknown AS MATERIALIZED (
        SELECT nextval('allscale.payments_seq_seq') AS new_seq, p.*
        FROM unnest(arrivals) WITH ORDINALITY p
        WHERE p.plain
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = p.checkout_intent_id AND source = 'api' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.deliveries WHERE webhook_id = p.webhook_id AND outcome <> 'stored' OFFSET 0)
    ), payment AS (
        INSERT INTO allscale.payments (
            seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at)
        SELECT
            new_seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins::numeric, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at
        FROM unknown
    ), delivery AS (
        INSERT INTO allscale.deliveries (event_seq, received_at, store, kind, webhook_id, outcome, body)
        SELECT new_seq, received_at, store, kind, header_id, 'stored', body FROM unknown
    )
    SELECT array_agg(ordinality), array_agg(new_seq), array_agg(new_seq) FILTER (
        WHERE EXISTS (SELECT FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (unknown.checkout_intent_id, unknown.store) OFFSET 0))
    INTO added, seqs, registered FROM unknown;

    IF registered IS NOT NULL THEN
        PERFORM allscale.match_payment(seq) FROM unnest(registered) seq;
    END IF;
    IF added IS NOT NULL THEN
        PERFORM allscale.announce(true);
    END IF;

    IF cardinality(added) = cardinality(arrivals) THEN
        FOREACH v.event_seq IN ARRAY seqs LOOP
            RETURN NEXT ('stored', NULL, v.event_seq, true)::allscale.verdict;
        END LOOP;
    ELSE
        IF 'claim_link' IN (SELECT kind FROM unnest(arrivals)) THEN
            PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        END IF;
        FOREACH a IN ARRAY arrivals LOOP
            n := n + 1;
            IF n = ANY (added) THEN
                RETURN NEXT ('stored', NULL, seqs[array_position(added, n)], true)::allscale.verdict;
                CONTINUE;
            ELSIF a.outcome IS NOT NULL THEN
                v := (a.outcome, a.reason, NULL, NULL)::allscale.verdict;
            ELSIF a.kind = 'payment' THEN
                v := allscale.judge_payment(a);
            ELSE
                v := allscale.judge_claim_link(a);
            END IF;
            IF a.header_id IS NOT NULL THEN
                v.news := allscale.keep_delivery(a, v);
            END IF;
            RETURN NEXT v;
        END LOOP;
    END IF;

    PERFORM allscale.commit_durably();
END $$;
-- +goose StatementEnd

REVOKE ALL ON FUNCTION allscale.record_above FROM PUBLIC;

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.record(arrivals allscale.arrival[]) RETURNS SETOF allscale.verdict
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT * FROM allscale.record_above(arrivals, 0, 0);
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.judge_payment(p allscale.arrival, OUT v allscale.verdict)
LANGUAGE plpgsql AS $$
DECLARE
    amount numeric := p.amount_coins;
    known  allscale.payments;
    same   boolean;
BEGIN
    IF p.source = 'webhook' THEN
        SELECT * INTO known FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store;
        IF NOT FOUND THEN
            SELECT * INTO known FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store;
        END IF;
        same := (known.transaction_id, known.checkout_intent_id, known.amount_coins, known.coin_symbol, known.amount_cents, known.currency)
            IS NOT DISTINCT FROM (p.transaction_id, p.checkout_intent_id, amount, p.coin_symbol, p.amount_cents, p.currency)
            AND (known.currency_symbol = p.currency_symbol) IS NOT FALSE;
    END IF;

    -- The API and a webhook share only the intent. Either may lack the fiat price.
    IF known.seq IS NULL THEN
        SELECT * INTO known FROM allscale.payments
        WHERE checkout_intent_id = p.checkout_intent_id AND store || '' = p.store
          AND (p.source = 'api' OR source = 'api' AND transaction_id IS NULL)
        ORDER BY (amount_coins, coin_symbol) = (amount, p.coin_symbol) DESC LIMIT 1;
        same := ((known.amount_coins, known.coin_symbol, known.amount_cents, known.currency)
            = (amount, p.coin_symbol, p.amount_cents, p.currency)) IS NOT FALSE;
    END IF;
    v.event_seq := known.seq;

    IF NOT same THEN
        v.outcome := 'quarantined';
        v.reason := 'payment_conflict';
    ELSIF known.transaction_id IS NOT NULL OR known.seq IS NOT NULL AND p.source = 'api' THEN
        v.outcome := 'duplicate';
    ELSIF p.hold IS NOT NULL THEN
        v.outcome := 'quarantined';
        v.reason := p.hold;
    ELSIF known.seq IS NOT NULL THEN
        -- A recovered payment's webhook. Readers may have acted on seq and the amount, so those stay.
        IF EXISTS (SELECT FROM allscale.erasures WHERE kind = 'payment' AND number = known.seq) THEN
            SELECT NULL, NULL, NULL, NULL INTO p.user_id, p.user_name, p.tx_from, p.extra_obj;
        END IF;
        UPDATE allscale.payments SET
            webhook_id            = p.webhook_id,
            transaction_id        = p.transaction_id,
            order_id              = coalesce(p.order_id, order_id),
            user_id               = coalesce(p.user_id, user_id),
            user_name             = coalesce(p.user_name, user_name),
            amount_cents          = coalesce(amount_cents, p.amount_cents),
            currency              = coalesce(currency, p.currency),
            currency_symbol       = coalesce(currency_symbol, p.currency_symbol),
            coin_contract_address = coalesce(p.coin_contract_address, coin_contract_address),
            chain_id              = coalesce(p.chain_id, chain_id),
            tx_hash               = coalesce(p.tx_hash, tx_hash),
            tx_from               = coalesce(p.tx_from, tx_from),
            payment_method_type   = coalesce(p.payment_method_type, payment_method_type),
            extra_obj             = coalesce(p.extra_obj, extra_obj),
            warnings              = warnings || p.warnings
        WHERE seq = known.seq;
        v.outcome := 'stored';
    ELSE
        INSERT INTO allscale.payments (
            store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at)
        VALUES (
            p.store, p.webhook_id, p.transaction_id, p.checkout_intent_id, p.order_id, p.user_id, p.user_name,
            p.amount_cents, p.currency, p.currency_symbol, amount, p.coin_symbol, p.coin_contract_address,
            p.chain_id, p.tx_hash, p.tx_from, p.payment_method_type, p.extra_obj, p.warnings, p.source, p.received_at)
        RETURNING seq INTO v.event_seq;
        PERFORM allscale.match_payment(v.event_seq), allscale.announce(true);
        v.outcome := 'stored';
    END IF;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.judge_claim_link(a allscale.arrival, OUT v allscale.verdict)
LANGUAGE plpgsql AS $$
DECLARE
    e     allscale.claim_link_events := jsonb_populate_record(NULL::allscale.claim_link_events, a.claim_link);
    known allscale.claim_link_events;
BEGIN
    SELECT * INTO known FROM allscale.claim_link_events WHERE webhook_id = e.webhook_id AND store || '' = a.store;
    IF NOT FOUND THEN
        -- A resend may come under a new id.
        SELECT * INTO known FROM allscale.claim_link_events
        WHERE claim_link_id = e.claim_link_id AND store || '' = a.store
          AND event = e.event AND occurred_at IS NOT DISTINCT FROM e.occurred_at;
    END IF;
    v.event_seq := known.seq;

    IF (known.claim_link_id, known.event, known.amount, known.token_symbol)
        IS NOT DISTINCT FROM (e.claim_link_id, e.event, e.amount, e.token_symbol) THEN
        v.outcome := 'duplicate';
    ELSIF known.seq IS NOT NULL OR a.hold IS NOT NULL THEN
        v.outcome := 'quarantined';
        v.reason := CASE WHEN known.seq IS NULL THEN a.hold ELSE 'payment_conflict' END;
    ELSE
        INSERT INTO allscale.claim_link_events (
            store, webhook_id, event, claim_link_id, reference_id, occurred_at,
            amount, token_symbol, claim_tx_hash, refund_tx_hash, warnings, received_at)
        VALUES (
            a.store, e.webhook_id, e.event, e.claim_link_id, e.reference_id, e.occurred_at,
            e.amount, e.token_symbol, e.claim_tx_hash, e.refund_tx_hash, e.warnings, a.received_at)
        RETURNING * INTO e;
        PERFORM allscale.publish_payout(e), allscale.announce(false);
        v.event_seq := e.seq;
        v.outcome := 'stored';
    END IF;
END $$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.keep_delivery(a allscale.arrival, v allscale.verdict) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    kept   record;
    named  text;
    erased bytea;
BEGIN
    -- Of an erased checkout, only a further payment may bring a payer.
    IF a.kind = 'payment' AND EXISTS (SELECT FROM allscale.erasures) THEN
        named := coalesce(left(a.checkout_intent_id, 250), allscale.checkout_of(a.body, a.header_id));
        IF EXISTS (
            SELECT FROM allscale.erasures WHERE checkout = named AND store = a.store
              AND (v.outcome <> 'stored' OR kind || number = 'payment' || v.event_seq)
        ) THEN
            erased := allscale.without_payer(a.body);
        END IF;
    END IF;

    LOOP -- under the body as it came, and then as it was erased
        SELECT id, outcome, reason INTO kept FROM allscale.deliveries
        WHERE event_seq = v.event_seq AND outcome = 'stored' AND kind = a.kind AND body = a.body AND webhook_id = a.header_id;
        IF NOT FOUND THEN
            SELECT id, outcome, reason INTO kept FROM allscale.deliveries
            WHERE (webhook_id, store, kind, sha256(body)) = (a.header_id, a.store, a.kind, sha256(a.body)) AND outcome <> 'stored';
        END IF;
        EXIT WHEN FOUND OR erased IS NULL OR a.body = erased;
        a.body := erased;
    END LOOP;

    IF kept.id IS NULL THEN
        INSERT INTO allscale.deliveries (event_seq, received_at, store, kind, webhook_id, outcome, reason, body)
        VALUES (v.event_seq, a.received_at, a.store, a.kind, a.header_id, v.outcome, v.reason, a.body);
        RETURN true;
    END IF;

    -- A body that was set aside may fare better now. A dismissal stands until it does.
    IF kept.outcome IN ('stored', 'duplicate') AND v.outcome <> 'stored'
        OR kept.outcome = 'dismissed' AND v.outcome = 'quarantined'
        OR (kept.outcome, kept.reason) IS NOT DISTINCT FROM (v.outcome, v.reason) THEN
        RETURN false;
    END IF;
    UPDATE allscale.deliveries SET outcome = v.outcome, reason = v.reason, event_seq = v.event_seq,
        body = CASE v.outcome WHEN 'stored' THEN coalesce(erased, body) ELSE body END
    WHERE id = kept.id;
    RETURN true;
END $$;
-- +goose StatementEnd

ALTER TABLE allscale.payment_totals
    ADD test_payments     bigint NOT NULL DEFAULT 0,
    ADD test_amount_coins numeric NOT NULL DEFAULT 0,
    ADD sorted_seq        bigint;

COMMENT ON COLUMN allscale.payment_totals.payments IS 'How many payments are counted, leaving out those on test networks.';
COMMENT ON COLUMN allscale.payment_totals.test_payments IS 'How many were on test networks.';
COMMENT ON COLUMN allscale.payment_totals.test_amount_coins IS 'Their exact sum, which is worth nothing.';
COMMENT ON COLUMN allscale.payment_totals.sorted_seq IS 'Equal to last_seq once test coins are set apart. An older binary counts them as real.';

CREATE INDEX checkout_intents_status ON allscale.checkout_intents (status, watched_at);
CREATE INDEX checkout_intents_any_case ON allscale.checkout_intents (lower(checkout_intent_id));
CREATE INDEX checkout_intents_order ON allscale.checkout_intents (lower(order_id COLLATE "C"));

-- The API gives a coin-priced checkout an amount_cents, which is no fiat price.
UPDATE allscale.payments SET amount_cents = NULL, currency_symbol = NULL
WHERE source = 'api' AND currency IS NULL AND (amount_cents IS NOT NULL OR currency_symbol IS NOT NULL);

-- A receiver that does not own the schema must go on working.
-- +goose StatementBegin
DO $$
DECLARE
    receiver text;
BEGIN
    FOR receiver IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM pg_proc, aclexplode(proacl)
        WHERE oid = 'allscale.record'::regproc AND grantee <> (SELECT oid FROM pg_roles WHERE rolname = current_user)
    LOOP
        EXECUTE 'GRANT SELECT, INSERT, UPDATE ON '
            || 'allscale.counters, allscale.rewinds, allscale.registrations, '
            || 'allscale.payment_matches, allscale.other_events, allscale.destinations, '
            || 'allscale.checkout_statuses, allscale.erasures, allscale.search_blocks, allscale.search_keys, allscale.cursors, '
            || 'allscale.parked_events, allscale.feed, allscale.events TO ' || receiver;
        EXECUTE 'GRANT EXECUTE ON FUNCTION '
            || 'allscale.identity, allscale.resume_above, allscale.is_whole, allscale.goes_straight_on, allscale.keep_ahead, '
            || 'allscale.commit_durably, allscale.announce, allscale.match_payment, '
            || 'allscale.expect_payment, allscale.publish_payout, allscale.publish_checkout, '
            || 'allscale.readable, allscale.checkout_of, allscale.without_payer, allscale.erase, '
            || 'allscale.record_above TO ' || receiver;
        EXECUTE 'GRANT DELETE ON allscale.parked_events TO ' || receiver;
        EXECUTE 'GRANT USAGE ON SEQUENCE allscale.deliveries_id_seq TO ' || receiver;
    END LOOP;

    -- A shop's role gets the feed, unless that would show it what it could not see.
    FOR receiver IN
        SELECT grantee::regrole::text FROM pg_proc, aclexplode(proacl)
        WHERE oid = 'allscale.watch_intent'::regproc AND grantee <> 0 AND grantee <> proowner AND (
            SELECT bool_and(has_table_privilege(grantee, c.oid, 'SELECT') AND NOT relrowsecurity) FROM pg_class c
            WHERE relnamespace = 'allscale'::regnamespace AND relname IN ('payments', 'claim_link_events', 'checkout_intents'))
    LOOP
        EXECUTE 'GRANT SELECT ON allscale.events, allscale.feed, allscale.registrations, allscale.payment_matches, '
            || 'allscale.checkout_statuses, allscale.migrations TO ' || receiver;
        EXECUTE 'GRANT EXECUTE ON FUNCTION allscale.expect_payment TO ' || receiver;
    END LOOP;
END $$;
-- +goose StatementEnd

-- Payouts join the feed. Most do so while webhooks go on, since nobody can read
-- it yet. Those that came meanwhile follow under the ordering lock.
-- +goose StatementBegin
DO $$
DECLARE
    published bigint := (SELECT coalesce(max(seq), 0) FROM allscale.claim_link_events);
BEGIN
    PERFORM allscale.keep_ahead(0, 0);
    PERFORM allscale.publish_payout(e) FROM allscale.claim_link_events e WHERE seq <= published ORDER BY seq;
    PERFORM pg_advisory_xact_lock(7020105162008128613);
    PERFORM allscale.publish_payout(e) FROM allscale.claim_link_events e WHERE seq > published ORDER BY seq;
END $$;
-- +goose StatementEnd

-- search_keys replaces two indexes that each commit paid for. They stay on a large
-- table, where an older binary's search needs them, and if dropping them has to wait.
-- +goose StatementBegin
DO $$
BEGIN
    IF NOT EXISTS (SELECT FROM allscale.payments OFFSET 100000) THEN
        SET LOCAL lock_timeout = '100ms';
        DROP INDEX IF EXISTS allscale.payments_tx_hash, allscale.payments_user;
    END IF;
EXCEPTION WHEN lock_not_available THEN
    NULL;
END $$;
-- +goose StatementEnd
