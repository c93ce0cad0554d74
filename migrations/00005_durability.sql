-- +goose Up

-- Nothing here blocks a payment that is being stored. The reasons for each
-- definition are with its file in internal/store/schema.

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

CREATE VIEW allscale.counters (table_name, sequence_name, taken, drawn, drawn_here) AS
SELECT 'payments', 'allscale.payments_seq_seq', greatest(0,
    (SELECT seq FROM allscale.payments ORDER BY seq DESC LIMIT 1),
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
CREATE FUNCTION allscale.keep_ahead(seen_payment bigint, seen_payout bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_sort = off SET jit = off
AS $$
DECLARE
    c    record;
    seen bigint;
BEGIN
    -- A restore adds a table's key only after its rows. Until then, a stored payment would look new.
    IF num_nulls(to_regclass('allscale.payments_pkey'), to_regclass('allscale.claim_link_events_pkey'),
                 to_regclass('allscale.deliveries_pkey')) > 0 THEN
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

REVOKE ALL ON FUNCTION allscale.keep_ahead FROM PUBLIC;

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
CREATE FUNCTION allscale.record_above(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint)
RETURNS SETOF allscale.verdict
LANGUAGE plpgsql
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan SET jit = off
SET lock_timeout = '4s'
AS $$
DECLARE
    added   bigint[]; -- places in the batch
    seqs    bigint[];
    n       bigint := 0;
    a       allscale.arrival;
    v       allscale.verdict;
BEGIN
    -- Held until the commit is visible. So seq is drawn in commit order, and
    -- nothing below can race. The key is "allscale" in ASCII.
    PERFORM pg_advisory_xact_lock(7020105162008128613);
    PERFORM allscale.keep_ahead(seen_payment, seen_payout);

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
    SELECT array_agg(ordinality), array_agg(new_seq) INTO added, seqs FROM unknown;

    -- A listener that has stopped reading fills the queue, and NOTIFY would then fail the commit.
    IF added IS NOT NULL AND pg_notification_queue_usage() < 0.9 THEN
        NOTIFY allscale_payments;
    END IF;

    IF cardinality(added) = cardinality(arrivals) THEN
        FOREACH v.event_seq IN ARRAY seqs LOOP
            RETURN NEXT ('stored', NULL, v.event_seq, true)::allscale.verdict;
        END LOOP;
    ELSE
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
        -- Postgres folds equal notifications of one transaction into one.
        IF pg_notification_queue_usage() < 0.9 THEN
            NOTIFY allscale_payments;
        END IF;
        v.outcome := 'stored';
    END IF;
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
            || 'allscale.counters, allscale.rewinds TO ' || receiver;
        EXECUTE 'GRANT EXECUTE ON FUNCTION '
            || 'allscale.identity, allscale.resume_above, allscale.keep_ahead, '
            || 'allscale.commit_durably, allscale.record_above TO ' || receiver;
    END LOOP;
END $$;
-- +goose StatementEnd
