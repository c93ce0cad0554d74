-- +goose Up

-- New payments, late registrations and people all go through those functions, and so do released binaries.

-- BEGIN COPY OF match/match_payments.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.match_payments(seqs bigint[], by_person boolean DEFAULT false, to_order text DEFAULT NULL)
RETURNS TABLE (seq bigint, match text, order_id text)
LANGUAGE plpgsql AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH payment AS MATERIALIZED (
        SELECT p.seq, coalesce(to_order, r.order_id) AS given_order, allscale.facts_of(p, r, by_person) AS facts,
            ROW(
                allscale.order_key(coalesce(to_order, r.order_id, p.order_id), p.checkout_intent_id),
                p.store,
                allscale.is_test_chain(p.chain_id) AND r.test IS NOT FALSE,
                CASE WHEN coalesce(to_order, r.order_id) IS NULL THEN p.checkout_intent_id END,
                p.seq
            )::allscale.paid_orders AS claim
        FROM allscale.payments p LEFT JOIN allscale.registration_of(p.store, p.checkout_intent_id) r ON true
        WHERE p.seq = ANY (seqs)
    ), claimed AS (
        SELECT payment_seq FROM allscale.claim_orders(ARRAY(
            SELECT claim FROM payment WHERE allscale.match_rule(facts, order_paid => false) = 'matched' ORDER BY seq))
    )
    SELECT seq, CASE WHEN seq IN (TABLE claimed) THEN 'matched' ELSE allscale.match_rule(facts, order_paid => true) END, given_order COLLATE "default"
    FROM payment ORDER BY seq;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/publish_match.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.publish_match(payment_seq bigint, given_order text, matched_by text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    received record;
    order_id text;
    new_seq  bigint;
BEGIN
    SELECT * INTO STRICT received FROM allscale.feed WHERE seq = payment_seq;
    order_id := coalesce(given_order, received.order_id);
    new_seq := allscale.publish_event(
        allscale.event_id(received.store, 'matched:' || received.id || ':' || coalesce(order_id, '')),
        'payment.matched', received.store, now(), order_id, received.checkout_intent_id,
        (received.data::jsonb || jsonb_build_object(
            'match', 'matched', 'matched_by', matched_by, 'order_id', order_id,
            'expected', (SELECT expected FROM allscale.current_match(payment_seq, received.store, received.checkout_intent_id)),
            'user_id', NULL, 'user_name', NULL, 'tx_from', NULL, 'extra_obj', NULL))::json);
    IF new_seq IS NULL THEN
        RAISE unique_violation USING MESSAGE = format('payment %s was matched for this order before', payment_seq);
    END IF;

    INSERT INTO allscale.late_matches (seq, match, order_id, event_seq) VALUES (payment_seq, 'matched', given_order, new_seq)
    ON CONFLICT (seq) DO UPDATE SET match = excluded.match, order_id = excluded.order_id, event_seq = excluded.event_seq;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/new_payments.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.payments_for(store_name text, its_order text, intent text) RETURNS SETOF bigint
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT seq FROM allscale.payments_of(store_name, intent)
    UNION ALL
    SELECT seq FROM allscale.payments WHERE order_id = its_order AND store || '' = store_name
    UNION ALL
    SELECT p.seq FROM allscale.registrations r, allscale.payments_of(r.store, r.checkout_intent_id) p
    WHERE lower(r.order_id) = lower(its_order) AND r.order_id = its_order -- the index is in lower case
      AND r.store || '' = store_name AND r.checkout_intent_id <> intent
    OFFSET 0
$$;

CREATE OR REPLACE FUNCTION allscale.earlier_of_same_order(seqs bigint[]) RETURNS bigint[]
LANGUAGE plpgsql AS $$
DECLARE
    p       record;
    earlier bigint[] := '{}';
BEGIN
    FOR p IN
        SELECT n.seq, n.store, n.checkout_intent_id AS intent, n.chain_id, coalesce(r.order_id, n.order_id) AS order_id
        FROM allscale.payments n, allscale.registration_of(n.store, n.checkout_intent_id) r
        WHERE n.seq = ANY (seqs)
          AND EXISTS (
            SELECT FROM allscale.payments_for(n.store, coalesce(r.order_id, n.order_id), n.checkout_intent_id) other
            WHERE other < n.seq OFFSET 0)
    LOOP
        CONTINUE WHEN EXISTS (
            SELECT FROM allscale.order_paid_by(p.store, p.order_id, p.intent, allscale.is_test_chain(p.chain_id)) claim
            WHERE (claim.order_key, claim.test) = (allscale.order_key(p.order_id, p.intent), allscale.is_test_chain(p.chain_id)));
        earlier := earlier || ARRAY(
            SELECT other FROM allscale.payments_for(p.store, p.order_id, p.intent) other
            WHERE other < p.seq AND other <> ALL (seqs));
    END LOOP;
    RETURN earlier;
END $$;

CREATE OR REPLACE FUNCTION allscale.match_new_payments(seqs bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    earlier       bigint[] := allscale.earlier_of_same_order(seqs);
    need_a_person bigint[];
BEGIN
    IF earlier <> '{}' THEN
        PERFORM allscale.match_again(earlier);
    END IF;

    WITH kept AS (
        INSERT INTO allscale.payment_matches (seq, match, order_id)
        SELECT seq, match, order_id FROM allscale.match_payments(seqs)
        RETURNING seq, match
    )
    SELECT array_agg(seq) INTO need_a_person FROM kept WHERE match NOT IN ('matched', 'unregistered');
    IF need_a_person IS NOT NULL THEN
        PERFORM allscale.open_payment_case(match, seq) FROM allscale.payment_matches WHERE seq = ANY (need_a_person) ORDER BY seq;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.match_payment(new_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.match_new_payments(ARRAY[seq]) FROM allscale.payments p
    WHERE seq = new_seq AND EXISTS (SELECT FROM allscale.registration_of(p.store, p.checkout_intent_id));
END $$;

GRANT EXECUTE ON FUNCTION allscale.payments_for TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/late_registrations.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.carry_claims(intents text[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    claim  allscale.paid_orders;
    holder bigint;
BEGIN
    FOR claim IN
        SELECT allscale.order_key(r.order_id, NULL), o.store, o.test, NULL, o.payment_seq
        FROM allscale.paid_orders o, allscale.registration_of(o.store, o.checkout_intent_id) r
        WHERE o.checkout_intent_id = ANY (intents) AND allscale.order_key(r.order_id, NULL) <> o.order_key
    LOOP
        PERFORM allscale.claim_orders(ARRAY[claim]);
        SELECT payment_seq INTO holder FROM allscale.paid_orders WHERE (order_key, store, test) = (claim.order_key, claim.store, claim.test);
        IF holder IS DISTINCT FROM claim.payment_seq THEN
            PERFORM allscale.open_payment_case('paid_twice', coalesce(claim.payment_seq, holder));
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION allscale.match_again(seqs bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    last_before_cases bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'before_cases'), 0);
    due               bigint[];
    result            record;
BEGIN
    PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.payments WHERE seq = ANY (seqs)));
    due := ARRAY(
        SELECT seq FROM allscale.payments p, allscale.current_match(p.seq, p.store, p.checkout_intent_id) m
        WHERE seq = ANY (seqs) AND m.match = 'unregistered' AND m.expected IS NOT NULL AND NOT allscale.is_settled_by_hand(seq)
        ORDER BY seq);
    PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(due) seq WHERE seq <= last_before_cases;

    FOR result IN SELECT * FROM allscale.match_payments(ARRAY(SELECT seq FROM unnest(due) seq WHERE seq > last_before_cases)) LOOP
        PERFORM allscale.end_case('unregistered', result.seq::text, 'judged_again');
        IF result.match = 'matched' THEN
            PERFORM allscale.publish_match(result.seq, result.order_id, 'registration');
        ELSE
            INSERT INTO allscale.late_matches (seq, match, order_id) VALUES (result.seq, result.match, result.order_id);
            PERFORM allscale.open_payment_case(result.match, result.seq);
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION allscale.match_late_registrations(most integer) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    intents      text[];
    unregistered bigint[];
BEGIN
    IF NOT EXISTS (SELECT FROM allscale.new_registrations) THEN
        RETURN false;
    END IF;
    PERFORM allscale.take_ordering_lock();
    WITH removed AS (
        DELETE FROM allscale.new_registrations WHERE ctid = ANY (ARRAY(SELECT ctid FROM allscale.new_registrations LIMIT most)) RETURNING *
    ), batch AS MATERIALIZED (
        SELECT r.* FROM removed n, allscale.registration_of(n.store, n.checkout_intent_id) r
    ), priced AS (
        INSERT INTO allscale.priced_stores AS s (store, since)
        SELECT store, min(registered_at) FROM batch WHERE amount IS NOT NULL GROUP BY store
        ON CONFLICT (store) DO UPDATE SET since = excluded.since WHERE excluded.since < s.since
    ), named AS (
        UPDATE allscale.cases c SET order_id = r.order_id FROM batch r
        WHERE c.checkout_intent_id = ANY (ARRAY(SELECT checkout_intent_id FROM batch))
          AND (c.checkout_intent_id, c.store) = (r.checkout_intent_id, r.store) AND r.order_id IS DISTINCT FROM c.order_id AND r.order_id IS NOT NULL
    )
    SELECT ARRAY(SELECT checkout_intent_id FROM removed), ARRAY(
        SELECT p.seq FROM batch r, allscale.payments_of(r.store, r.checkout_intent_id) p
        WHERE (SELECT match FROM allscale.current_match(p.seq)) = 'unregistered')
    INTO intents, unregistered;

    PERFORM allscale.carry_claims(intents);
    IF unregistered <> '{}' THEN
        PERFORM allscale.match_again(unregistered || allscale.earlier_of_same_order(unregistered));
    END IF;
    RETURN cardinality(intents) = most;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/unregistered.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.find_unregistered(grace interval, most integer, OUT more boolean, OUT waiting boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    start   bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'unregistered_payments'), 0);
    reached bigint;
    passed  integer := 0;
    due     bigint[] := '{}';
    p       record;
BEGIN
    waiting := false;
    more := false;
    reached := greatest(start, (
        SELECT max(seq) FROM allscale.payments
        WHERE NOT EXISTS (SELECT FROM allscale.priced_stores) AND NOT EXISTS (SELECT FROM allscale.new_registrations)));
    FOR p IN
        WITH priced AS MATERIALIZED (
            SELECT store, since FROM allscale.priced_stores
            UNION ALL
            SELECT n.store, min(r.registered_at) FROM allscale.new_registrations n, allscale.registration_of(n.store, n.checkout_intent_id) r
            WHERE r.amount IS NOT NULL AND n.store NOT IN (SELECT store FROM allscale.priced_stores) GROUP BY n.store
        )
        SELECT seq, received_at,
            CASE WHEN received_at >= (SELECT since FROM priced WHERE store = next.store)
                THEN (SELECT match FROM allscale.current_match(next.seq)) = 'unregistered' END AS counts
        FROM allscale.payments next WHERE seq > reached ORDER BY seq LIMIT most
    LOOP
        IF p.counts THEN
            waiting := p.received_at > now() - grace;
            EXIT WHEN waiting;
            due := due || p.seq;
        END IF;
        reached := p.seq;
        passed := passed + 1;
        more := passed = most OR cardinality(due) = most / 20;
        EXIT WHEN more;
    END LOOP;

    IF due <> '{}' THEN
        PERFORM allscale.take_ordering_lock();
        PERFORM allscale.match_again(due || allscale.earlier_of_same_order(due));
        PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(due) seq
        WHERE (SELECT match FROM allscale.current_match(seq)) = 'unregistered' AND NOT allscale.is_settled_by_hand(seq);
    END IF;
    IF reached > start THEN
        INSERT INTO allscale.cursors AS c (task, seq) VALUES ('unregistered_payments', reached)
        ON CONFLICT (task) DO UPDATE SET seq = greatest(c.seq, excluded.seq);
    END IF;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/recovered_payments.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.reconsider(was allscale.payments) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    p          allscale.payments;
    r          allscale.registrations;
    test_coins boolean;
    old_claim  allscale.paid_orders;
    new_claim  allscale.paid_orders;
BEGIN
    SELECT * INTO STRICT p FROM allscale.payments WHERE seq = was.seq;
    SELECT * INTO r FROM allscale.registration_of(p.store, p.checkout_intent_id);
    test_coins := allscale.is_test_chain(p.chain_id);

    IF test_coins <> allscale.is_test_chain(was.chain_id) THEN
        INSERT INTO allscale.recounts (seq) VALUES (p.seq) ON CONFLICT (seq) DO UPDATE SET done = false;
        IF test_coins AND r.test IS NOT TRUE AND (SELECT match FROM allscale.current_match(p.seq)) <> 'unregistered' THEN
            PERFORM allscale.open_payment_case('test_coins', p.seq);
        END IF;
    END IF;

    SELECT * INTO old_claim FROM allscale.paid_orders
    WHERE (order_key, store) = (allscale.order_key(coalesce(r.order_id, was.order_id), p.checkout_intent_id), p.store) AND payment_seq = p.seq;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    new_claim := old_claim;
    new_claim.order_key := allscale.order_key(coalesce(r.order_id, p.order_id), p.checkout_intent_id);
    new_claim.test := test_coins AND (r.test IS TRUE OR old_claim.test);

    IF new_claim.test <> old_claim.test THEN
        PERFORM allscale.free_order(old_claim);
    ELSIF new_claim.order_key <> old_claim.order_key THEN
        new_claim.checkout_intent_id := NULL;
    ELSE
        RETURN;
    END IF;
    PERFORM FROM allscale.claim_orders(ARRAY[new_claim]);
    IF NOT FOUND THEN
        PERFORM allscale.open_payment_case('paid_twice', p.seq);
    END IF;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/decisions.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.apply_decision(case_id bigint, decision text, to_order text, who text, why text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c             allscale.cases;
    payment_match text; -- NULL if the case has no payment
    result        record;
    registration  allscale.registrations;
    claim         allscale.paid_orders;
BEGIN
    IF (decision IN ('accepted', 'fulfilled', 'refunded', 'ignored') AND who <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a case is accepted, fulfilled, refunded or ignored, and by somebody';
    END IF;
    PERFORM allscale.take_ordering_lock();
    PERFORM FROM allscale.deliveries WHERE id = (SELECT delivery_id FROM allscale.cases WHERE id = case_id) FOR UPDATE;
    SELECT * INTO c FROM allscale.cases WHERE id = case_id FOR UPDATE;
    IF NOT FOUND THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NOT NULL THEN
        RETURN 'closed';
    END IF;
    SELECT match INTO payment_match FROM allscale.payments p, allscale.current_match(p.seq) WHERE seq = c.payment_seq;

    IF decision = 'accepted' THEN
        IF payment_match IS NULL THEN
            RETURN 'no_payment';
        ELSIF payment_match = 'matched' THEN
            RETURN 'matched';
        ELSIF allscale.is_settled_by_hand(c.payment_seq) THEN
            RETURN 'settled';
        END IF;
        PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.new_registrations));
        SELECT * INTO STRICT result FROM allscale.match_payments(ARRAY[c.payment_seq], by_person => true, to_order => to_order);
        IF result.match <> 'matched' THEN
            RETURN 'order_paid';
        END IF;
        PERFORM allscale.publish_match(result.seq, result.order_id, 'operator');

    ELSIF decision = 'fulfilled' AND payment_match <> 'matched' THEN
        PERFORM allscale.match_payments(ARRAY[c.payment_seq], by_person => true);
    ELSIF decision = 'fulfilled' AND payment_match IS NULL AND coalesce(c.order_id, c.checkout_intent_id) IS NOT NULL THEN
        SELECT * INTO registration FROM allscale.registration_of(c.store, c.checkout_intent_id);
        claim.order_key := allscale.order_key(c.order_id, c.checkout_intent_id);
        claim.store := c.store;
        claim.test := registration.test IS TRUE;
        claim.checkout_intent_id := CASE WHEN registration.order_id IS NULL THEN c.checkout_intent_id END;
        PERFORM allscale.claim_orders(ARRAY[claim]);
    END IF;

    UPDATE allscale.cases SET closed_at = now(), resolution = decision, closed_by = who, note = nullif(why, '') WHERE id = c.id;
    UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = c.delivery_id AND outcome = 'quarantined';
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF compat/functions.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.record(arrivals allscale.arrival[]) RETURNS SETOF allscale.outcome
LANGUAGE sql AS $$
    SELECT * FROM allscale.record_batch(arrivals, 0, 0)
$$;

CREATE OR REPLACE FUNCTION allscale.record_above(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint) RETURNS SETOF allscale.outcome
LANGUAGE sql AS $$
    SELECT * FROM allscale.record_batch(arrivals, seen_payment, seen_payout)
$$;

CREATE OR REPLACE FUNCTION allscale.goes_straight_on(seen_payment bigint) RETURNS boolean
LANGUAGE sql AS $$
    SELECT allscale.is_next_seq(seen_payment)
$$;

CREATE OR REPLACE FUNCTION allscale.verdict_of(payment_seq bigint, store_name text, intent text, own_order text)
RETURNS TABLE (match text, order_id text, expected json)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.current_match(payment_seq, store_name, intent, own_order)
$$;

CREATE OR REPLACE FUNCTION allscale.has_price(p allscale.payments, amount numeric, currency text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.is_expected_price(allscale.facts_of(p, ROW(NULL, NULL, NULL, amount, currency, NULL, NULL), false))
$$;

CREATE OR REPLACE FUNCTION allscale.review_registrations(most integer, seen_payment bigint, seen_payout bigint) RETURNS boolean
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT allscale.match_late_registrations(most)
$$;

CREATE OR REPLACE FUNCTION allscale.review_unregistered(grace interval, most integer, seen_payment bigint, seen_payout bigint, OUT more boolean, OUT waiting boolean)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT * FROM allscale.find_unregistered(grace, most)
$$;

CREATE OR REPLACE FUNCTION allscale.decide_case(case_id bigint, decision text, to_order text, who text, why text, seen_payment bigint, seen_payout bigint)
RETURNS text
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT CASE WHEN decision = 'accepted' AND EXISTS (
        SELECT FROM allscale.cases WHERE id = case_id AND closed_at IS NULL AND kind NOT IN ('wrong_amount', 'paid_twice', 'test_coins', 'unregistered'))
    THEN 'no_payment' ELSE allscale.apply_decision(case_id, decision, to_order, who, why) END
$$;

CREATE OR REPLACE FUNCTION allscale.offer_checkout(given allscale.offers, expected allscale.registrations, OUT outcome text, OUT intent text, OUT url text)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT * FROM allscale.choose_checkout(
        given.store, given.request, expected.order_id, expected.amount, expected.currency, expected.test, given.checkout_intent_id, given.checkout_url)
$$;

GRANT EXECUTE ON FUNCTION allscale.verdict_of, allscale.has_price TO PUBLIC;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers('allscale.match_late_registrations', 'allscale.find_unregistered', 'allscale.apply_decision');

DROP FUNCTION allscale.still_stands;

COMMENT ON COLUMN allscale.cases.kind IS 'Why a person is needed, such as wrong_amount. The manual lists the kinds, in docs/cases.md.';
