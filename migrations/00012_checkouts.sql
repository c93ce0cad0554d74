-- +goose Up

-- A new checkout goes by its order's price and money, more networks count as test networks, and the replicas vote on IGNORE_CASES.

-- BEGIN COPY OF functions/register.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.register(stores text[], intents text[], orders text[], amounts numeric[], currencies text[], tests boolean[])
RETURNS SETOF allscale.receipt
LANGUAGE plpgsql AS $$
DECLARE
    receipts allscale.receipt[];
    unseen   boolean;
    began_at timestamptz := clock_timestamp();
BEGIN
    FOR pass IN 1..2 LOOP
        WITH given AS MATERIALIZED (
            SELECT place, store COLLATE "C", btrim(intent) COLLATE "C" AS intent, nullif(order_id, '') COLLATE "C" AS order_id,
                amount, upper(btrim(currency)) AS currency, coalesce(test, false) AS test,
                CASE -- the argument, a colon, and the message
                    WHEN octet_length(order_id) > 2000 THEN 'order_id:order_id must be at most 2000 bytes'
                    WHEN amount < 0 OR amount >= 1e78 OR scale(amount) > 78
                        THEN 'amount:amount must be a number that is not negative, with at most 78 digits on either side of the point'
                    WHEN amount IS NULL AND currency IS NOT NULL THEN 'amount:a currency needs its amount'
                    WHEN amount IS NOT NULL AND (upper(btrim(currency)) ~ '^([A-Z][A-Z0-9._-]{1,15}|[1-9][0-9]{0,8})$') IS NOT TRUE
                        THEN 'currency:currency must be a code such as USD, a coin such as USDT, or AllScale''s number for a currency'
                    WHEN (octet_length(store) BETWEEN 1 AND 64 AND octet_length(intent) BETWEEN 1 AND 1000 AND btrim(intent) <> '') IS NOT TRUE
                        THEN ':a registration needs a store name of 1 to 64 bytes and an intent id of 1 to 1000'
                END AS fault
            FROM unnest(stores, intents, orders, amounts, currencies, tests) WITH ORDINALITY AS g (store, intent, order_id, amount, currency, test, place)
        ), added AS (
            INSERT INTO allscale.registrations (store, checkout_intent_id, order_id, amount, currency, test, registered_at)
            SELECT store, intent, order_id, amount, currency, test,
                greatest(began_at, (
                    SELECT registered_at FROM allscale.registrations r
                    WHERE lower(r.order_id) = lower(g.order_id) -- all that the index needs, so it reads one entry
                    ORDER BY registered_at DESC LIMIT 1
                )) + place * interval '1 microsecond'
            FROM given g WHERE fault IS NULL
            ORDER BY intent, store, place
            ON CONFLICT DO NOTHING RETURNING *
        ), queued AS (
            INSERT INTO allscale.new_registrations (store, checkout_intent_id) SELECT store, checkout_intent_id FROM added ON CONFLICT DO NOTHING
        ), compared AS MATERIALIZED (
            SELECT known.*, place, fault, CASE
                WHEN fault IS NOT NULL THEN NULL
                WHEN known.order_id IS DISTINCT FROM g.order_id THEN 'order_id'
                WHEN known.amount IS DISTINCT FROM g.amount THEN 'amount'
                WHEN known.currency IS DISTINCT FROM g.currency THEN 'currency'
                WHEN known.test IS DISTINCT FROM g.test THEN 'test' END AS differs
            FROM given g LEFT JOIN LATERAL (
                SELECT * FROM added WHERE (checkout_intent_id, store) = (g.intent, g.store)
                UNION ALL
                SELECT * FROM allscale.registrations WHERE (checkout_intent_id, store) = (g.intent, g.store)
                LIMIT 1
            ) known ON true
        ), watched AS (
            INSERT INTO allscale.checkout_intents AS i (store, checkout_intent_id, next_check_at)
            SELECT DISTINCT store, checkout_intent_id, now() FROM compared WHERE fault IS NULL AND differs IS NULL ORDER BY 2, 1
            ON CONFLICT ON CONSTRAINT checkout_intents_pkey DO UPDATE
            SET (watched_at, next_check_at, end_reason) = (SELECT * FROM allscale.asked_again(i))
            WHERE allscale.may_ask_again(i)
        )
        SELECT bool_or(fault IS NULL AND registered_at IS NULL), array_agg((
            coalesce(differs, split_part(fault, ':', 1)),
            coalesce('this checkout is already registered, with another ' || differs, split_part(fault, ':', 2)),
            differs IS NOT NULL, order_id, amount, currency, registered_at,
            EXISTS (SELECT FROM allscale.watch_of(c.store, c.checkout_intent_id) WHERE status IS NOT NULL)
            OR EXISTS (SELECT FROM allscale.payments_of(c.store, c.checkout_intent_id))
            OR EXISTS (SELECT FROM allscale.order_paid_by(c.store, c.order_id, c.checkout_intent_id, c.test))
        )::allscale.receipt ORDER BY place)
        INTO unseen, receipts FROM compared c;
        EXIT WHEN unseen IS NOT TRUE;
    END LOOP;
    RETURN QUERY SELECT * FROM unnest(receipts);
END $$;

CREATE OR REPLACE FUNCTION allscale.register_batch(stores text[], intents text[], orders text[], amounts numeric[], currencies text[], tests boolean[])
RETURNS SETOF allscale.receipt
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan SET jit = off
SET lock_timeout = '200ms'
AS $$
BEGIN
    RETURN QUERY SELECT * FROM allscale.register(stores, intents, orders, amounts, currencies, tests);
    PERFORM allscale.commit_durably();
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF tables/checkout_urls.sql
-- +goose StatementBegin
CREATE TABLE allscale.checkout_urls (
    store              text COLLATE "C" NOT NULL,
    checkout_intent_id text COLLATE "C" NOT NULL,
    checkout_url       text NOT NULL,
    created_at         timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (checkout_intent_id, store)
);

CREATE INDEX checkout_urls_age ON allscale.checkout_urls (created_at);

COMMENT ON TABLE allscale.checkout_urls IS 'The checkouts that were created for a shop in about the last 60 days.';
COMMENT ON COLUMN allscale.checkout_urls.store IS 'The name of the store in the receiver''s settings.';
COMMENT ON COLUMN allscale.checkout_urls.checkout_intent_id IS 'AllScale''s checkout intent.';
COMMENT ON COLUMN allscale.checkout_urls.checkout_url IS 'Where it is paid.';
COMMENT ON COLUMN allscale.checkout_urls.created_at IS 'When it was created.';
-- +goose StatementEnd
-- END COPY

INSERT INTO allscale.checkout_urls (store, checkout_intent_id, checkout_url, created_at)
SELECT store, checkout_intent_id, checkout_url, offered_at FROM allscale.offers ON CONFLICT DO NOTHING;

-- BEGIN COPY OF functions/choose_checkout.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.is_same_price(amount numeric, currency text, price allscale.registrations) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT round(amount, 2) = round(price.amount, 2)
       AND (currency = price.currency OR currency IN ('USDT', 'USDC') AND price.currency IN ('USDT', 'USDC'))
$$;

CREATE OR REPLACE FUNCTION allscale.unpaid_checkouts(price allscale.registrations) RETURNS SETOF allscale.checkout_intents
LANGUAGE sql STABLE AS $$
    SELECT i.* FROM allscale.registrations_for(price.store, price.order_id) r, allscale.watch_of(r.store, r.checkout_intent_id) i
    WHERE r.test = price.test AND allscale.is_same_price(r.amount, r.currency, price)
      AND NOT EXISTS (SELECT FROM allscale.payments_of(r.store, r.checkout_intent_id))
      AND NOT EXISTS (SELECT FROM allscale.deleted_payments WHERE (checkout_intent_id, store) = (r.checkout_intent_id, r.store) OFFSET 0)
      AND NOT EXISTS (
          SELECT FROM allscale.cases WHERE checkout_intent_id = r.checkout_intent_id AND store = r.store AND resolution = 'refunded' OFFSET 0)
$$;

CREATE OR REPLACE FUNCTION allscale.earlier_checkout(
    store_name text, request_hash bytea, order_id text, amount numeric, currency text, test boolean,
    OUT outcome text, OUT intent text, OUT url text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    price  allscale.registrations;
    unpaid allscale.checkout_intents[];
BEGIN
    IF EXISTS (SELECT FROM allscale.order_paid_by(store_name, order_id, NULL, test)) THEN
        outcome := CASE WHEN EXISTS (
            SELECT FROM allscale.order_paid_by(store_name, order_id, NULL, test) claim, allscale.money_of(claim.payment_seq) WHERE refunded > excess
        ) THEN 'refunded' ELSE 'paid' END;
        RETURN;
    END IF;

    SELECT * INTO price FROM allscale.order_price(store_name, order_id, test);
    IF NOT FOUND THEN
        outcome := 'needed';
        RETURN;
    END IF;
    unpaid := ARRAY(SELECT i FROM allscale.unpaid_checkouts(price) i);
    IF EXISTS (SELECT FROM unnest(unpaid) WHERE status = allscale.status_code('CONFIRMED')) THEN
        outcome := 'confirmed';
        RETURN;
    END IF;

    IF allscale.is_same_price(amount, currency, price) THEN
        SELECT u.checkout_intent_id, u.checkout_url INTO intent, url
        FROM unnest(unpaid) i LEFT JOIN LATERAL (
            SELECT * FROM allscale.checkout_urls WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) OFFSET 0) u ON true
        WHERE end_reason IS NULL AND status IN (
            allscale.status_code('TEMP_WALLET_RECEIVED'), allscale.status_code('PENDING_MANUAL_OPERATION'), allscale.status_code('ON_CHAIN'))
        ORDER BY u.created_at NULLS LAST LIMIT 1;
        IF FOUND THEN
            outcome := CASE WHEN url IS NULL THEN 'being_paid' ELSE 'repeated' END;
            RETURN;
        END IF;
    END IF;

    SELECT checkout_intent_id, checkout_url INTO intent, url FROM allscale.offers
    WHERE (request, store) = (request_hash, store_name) AND offered_at > now() - interval '5 minutes' AND checkout_intent_id IN (
        SELECT checkout_intent_id FROM unnest(unpaid)
        WHERE end_reason IS NULL AND (allscale.ended_unpaid(status) OR status = allscale.status_code('SEND_BACK')) IS NOT TRUE);
    outcome := CASE WHEN FOUND THEN 'repeated' ELSE 'needed' END;
END $$;

CREATE OR REPLACE FUNCTION allscale.keep_offer(store_name text, request_hash bytea, intent text, url text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO allscale.checkout_urls (store, checkout_intent_id, checkout_url) VALUES (store_name, intent, url);
    INSERT INTO allscale.offers (store, request, checkout_intent_id, checkout_url) VALUES (store_name, request_hash, intent, url)
    ON CONFLICT (request, store) DO UPDATE
    SET checkout_intent_id = excluded.checkout_intent_id, checkout_url = excluded.checkout_url, offered_at = excluded.offered_at;

    DELETE FROM allscale.offers WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM allscale.offers WHERE offered_at < now() - interval '5 minutes' LIMIT 100 FOR UPDATE SKIP LOCKED));
    DELETE FROM allscale.checkout_urls WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM allscale.checkout_urls WHERE created_at < now() - interval '60 days' LIMIT 100 FOR UPDATE SKIP LOCKED));
END $$;

CREATE OR REPLACE FUNCTION allscale.choose_checkout(
    store_name text, request_hash bytea, order_id text, amount numeric, currency text, test boolean, new_intent text, new_url text,
    OUT outcome text, OUT intent text, OUT url text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    IF new_intent IS NOT NULL THEN
        PERFORM pg_advisory_xact_lock(hashtext('allscale.choose_checkout'), hashtext(store_name || ' ' || order_id));
    END IF;
    SELECT * INTO outcome, intent, url FROM allscale.earlier_checkout(store_name, request_hash, order_id, amount, currency, test);

    IF outcome = 'needed' AND new_intent IS NOT NULL THEN
        IF EXISTS (SELECT FROM allscale.watch_of(store_name, new_intent)) OR EXISTS (SELECT FROM allscale.payments_of(store_name, new_intent)) THEN
            RAISE unique_violation USING MESSAGE = 'AllScale gave the id of an earlier checkout';
        END IF;
        PERFORM allscale.expect_payment(store_name, new_intent, order_id, amount, currency, test);
        PERFORM allscale.keep_offer(store_name, request_hash, new_intent, new_url);
        outcome := 'created';
        intent := new_intent;
        url := new_url;
    END IF;
    IF url IS NOT NULL THEN
        PERFORM allscale.commit_durably();
    END IF;
END $$;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers(
    'allscale.is_same_price', 'allscale.unpaid_checkouts', 'allscale.earlier_checkout', 'allscale.keep_offer', 'allscale.choose_checkout');

-- BEGIN COPY OF functions/is_test_chain.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.is_test_chain(chain_id bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT coalesce(chain_id IN (
        11155111, 17000, 560048, -- Ethereum: Sepolia, Holesky, Hoodi
        11,                      -- AllScale's own number for Sepolia
        11155420, 84532, 421614, -- Sepolia for Optimism, Base and Arbitrum
        97, 80002,               -- BNB Chain's testnet, Polygon's Amoy
        3, 4, 5, 80001,          -- retired: Ropsten, Rinkeby, Goerli, Polygon's Mumbai
        69, 420, 84531,          -- retired: Optimism's Kovan and Goerli, Base's Goerli
        421611, 421613,          -- retired: Arbitrum's Rinkeby and Goerli
        1337, 31337              -- a developer's own machine
    ), false)
$$;

COMMENT ON FUNCTION allscale.is_test_chain IS 'True for a test network, whose coins are worth nothing.';
GRANT EXECUTE ON FUNCTION allscale.is_test_chain TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/reconsider_test_chains.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.reconsider_test_chains(most integer, OUT more boolean, OUT waiting boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    always_known CONSTANT bigint[] := '{11155111, 17000, 560048, 11155420, 84532, 421614, 97, 80002}';
    most_locked  CONSTANT integer := 50; -- how many payments are put right while webhooks wait
    start        bigint;
    reached      bigint;
    passed       integer;
    mistaken     bigint[];
    was          allscale.payments;
BEGIN
    SELECT seq INTO start FROM allscale.cursors WHERE task = 'test_chains' FOR NO KEY UPDATE SKIP LOCKED;
    more := FOUND;
    waiting := NOT more AND EXISTS (SELECT FROM allscale.cursors WHERE task = 'test_chains');
    IF NOT more THEN
        RETURN;
    END IF;

    SELECT count(*), max(seq), (array_agg(seq ORDER BY seq) FILTER (WHERE allscale.is_test_chain(chain_id) AND chain_id <> ALL (always_known)))[:most_locked]
    INTO passed, reached, mistaken FROM (SELECT seq, chain_id FROM allscale.payments WHERE seq > start ORDER BY seq LIMIT most) next;

    IF mistaken IS NOT NULL THEN
        PERFORM allscale.take_ordering_lock();
        FOR was IN SELECT * FROM allscale.payments WHERE seq = ANY (mistaken) ORDER BY seq LOOP
            was.chain_id := NULL;
            PERFORM allscale.reconsider(was);
        END LOOP;
    END IF;

    more := passed = most OR cardinality(mistaken) IS NOT DISTINCT FROM most_locked;
    IF more THEN
        UPDATE allscale.cursors SET seq = coalesce(mistaken[most_locked], reached) WHERE task = 'test_chains';
    ELSE
        DELETE FROM allscale.cursors WHERE task = 'test_chains';
    END IF;
END $$;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.reconsider_test_chains');

INSERT INTO allscale.cursors (task, seq) SELECT 'test_chains', 0 WHERE EXISTS (SELECT FROM allscale.payments);

-- BEGIN COPY OF tables/ignore_votes.sql
-- +goose StatementBegin
CREATE TABLE allscale.ignore_votes (
    replica    text NOT NULL,
    kinds      text[] NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (replica, kinds)
);

COMMENT ON TABLE allscale.ignore_votes IS 'What each running replica has in IGNORE_CASES. A kind is ignored only if every row has it.';
COMMENT ON COLUMN allscale.ignore_votes.replica IS 'When it started. Empty for releases up to schema 6, whose replicas share a row if they have the same kinds.';
COMMENT ON COLUMN allscale.ignore_votes.kinds IS 'The kinds of case that it would not open.';
COMMENT ON COLUMN allscale.ignore_votes.expires_at IS 'When it counts as stopped, unless it votes again.';
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/ignore_cases.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.agreed_kinds() RETURNS SETOF text
LANGUAGE sql STABLE AS $$
    SELECT DISTINCT kind FROM allscale.ignore_votes, unnest(kinds) kind
    WHERE NOT EXISTS (SELECT FROM allscale.ignore_votes other WHERE kind <> ALL (other.kinds))
$$;

CREATE OR REPLACE FUNCTION allscale.vote_to_ignore(voter text, its_kinds text[], idle_interval interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    lasts     CONSTANT interval := interval '90 seconds' + idle_interval;
    renewal   CONSTANT interval := interval '30 seconds';
    time_left CONSTANT interval := (SELECT expires_at - now() FROM allscale.ignore_votes WHERE (replica, kinds) = (voter, its_kinds));
BEGIN
    IF time_left BETWEEN lasts - renewal AND lasts + renewal
        AND NOT EXISTS (SELECT FROM allscale.ignore_votes WHERE expires_at <= now())
        AND ARRAY(SELECT * FROM allscale.agreed_kinds() ORDER BY 1) = ARRAY(TABLE allscale.ignored_cases ORDER BY 1)
    THEN
        RETURN;
    END IF;
    SET LOCAL synchronous_commit = off;
    PERFORM pg_advisory_xact_lock(hashtext('allscale.vote_to_ignore'), 0);

    IF time_left IS NULL OR time_left < renewal * 1.5 THEN
        UPDATE allscale.ignore_votes SET expires_at = greatest(expires_at, now() + renewal);
    END IF;
    INSERT INTO allscale.ignore_votes (replica, kinds, expires_at) VALUES (voter, its_kinds, now() + lasts)
    ON CONFLICT (replica, kinds) DO UPDATE SET expires_at = excluded.expires_at;
    DELETE FROM allscale.ignore_votes WHERE expires_at <= now();

    DELETE FROM allscale.ignored_cases WHERE kind NOT IN (SELECT allscale.agreed_kinds());
    INSERT INTO allscale.ignored_cases SELECT allscale.agreed_kinds() ON CONFLICT DO NOTHING;
END $$;

CREATE OR REPLACE FUNCTION allscale.withdraw_vote(voter text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    SET LOCAL synchronous_commit = off;
    DELETE FROM allscale.ignore_votes WHERE replica = voter;
END $$;

CREATE OR REPLACE FUNCTION allscale.ignore_cases(kinds text[]) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.vote_to_ignore('', ARRAY(SELECT DISTINCT unnest(kinds) ORDER BY 1), greatest(max(expires_at - heard_at) - interval '90 seconds', '0'))
    FROM allscale.replicas WHERE expires_at > now()
$$;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.agreed_kinds', 'allscale.vote_to_ignore', 'allscale.withdraw_vote');

COMMENT ON TABLE allscale.ignored_cases IS 'The kinds that every running replica has in IGNORE_CASES. With none running, it keeps what was last agreed.';

-- A replica that is running may be asleep, and must have its say before a new one starts.
SELECT allscale.ignore_cases(ARRAY(TABLE allscale.ignored_cases)) WHERE EXISTS (SELECT FROM allscale.replicas WHERE expires_at > now());

-- A receiver that does not own the schema has the same rights on every table.
-- +goose StatementBegin
DO $$
DECLARE
    role_name text;
BEGIN
    FOR role_name IN
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END FROM pg_class, aclexplode(relacl)
        WHERE oid = 'allscale.offers'::regclass AND privilege_type = 'UPDATE' AND grantee <> relowner
    LOOP
        EXECUTE 'GRANT SELECT, INSERT, UPDATE ON allscale.checkout_urls, allscale.ignore_votes TO ' || role_name;
    END LOOP;
END $$;
-- +goose StatementEnd
