-- +goose Up

-- New payments, late registrations, the shop's declines and people all go through the match's functions, and so do released binaries.

-- BEGIN COPY OF functions/open_case.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.open_case(
    kind text, subject text, store text DEFAULT NULL, order_id text DEFAULT NULL, intent text DEFAULT NULL,
    payment_seq bigint DEFAULT NULL, delivery_id bigint DEFAULT NULL, detail text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    known_id bigint;
    new_id   bigint;
BEGIN
    IF EXISTS (SELECT FROM allscale.ignored_cases i WHERE i.kind = kind) THEN
        RETURN;
    END IF;
    UPDATE allscale.cases c SET payment_seq = coalesce(c.payment_seq, payment_seq), detail = coalesce(detail, c.detail)
    WHERE (c.subject, c.kind) = (subject, kind) AND c.closed_by IS NULL RETURNING c.id INTO known_id;
    PERFORM allscale.reopen_case(known_id) WHERE known_id IS NOT NULL;
    IF EXISTS (SELECT FROM allscale.cases c WHERE (c.subject, c.kind) = (subject, kind)) THEN
        RETURN;
    END IF;

    LOOP -- skip ids in use: a move by logical replication copies the rows, but does not advance the sequence
        new_id := nextval('allscale.cases_id_seq');
        EXIT WHEN NOT EXISTS (SELECT FROM allscale.cases c WHERE c.id = new_id);
    END LOOP;
    INSERT INTO allscale.cases (id, kind, subject, store, order_id, checkout_intent_id, payment_seq, delivery_id, detail)
    VALUES (new_id, kind, subject, store,
        coalesce((SELECT r.order_id FROM allscale.registrations r WHERE (r.checkout_intent_id, r.store) = (intent, store)), nullif(order_id, '')),
        intent, payment_seq, delivery_id, detail)
    ON CONFLICT ON CONSTRAINT cases_subject_kind_key DO NOTHING;
END $$;

CREATE OR REPLACE FUNCTION allscale.open_payment_case(kind text, payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.open_case(kind, seq::text, store, order_id, checkout_intent_id, seq) FROM allscale.payments WHERE seq = payment_seq;
END $$;

CREATE OR REPLACE FUNCTION allscale.reopen_case(its_id bigint, who text DEFAULT NULL, why text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    c allscale.cases;
BEGIN
    SELECT * INTO c FROM allscale.cases WHERE id = its_id AND closed_at IS NOT NULL FOR UPDATE;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    INSERT INTO allscale.reopenings (case_id, number, closed_at, resolution, closed_by, note, reopened_by, reopen_note)
    SELECT c.id, count(*) + 1, c.closed_at, c.resolution, c.closed_by, c.note, who, nullif(why, '') FROM allscale.reopenings WHERE case_id = c.id;
    UPDATE allscale.cases SET closed_at = NULL, resolution = NULL, closed_by = NULL, note = NULL, logged = false, told = false WHERE id = c.id;
    IF c.closed_by IS NOT NULL THEN
        UPDATE allscale.deliveries SET outcome = 'quarantined' WHERE id = c.delivery_id AND outcome = 'dismissed';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.reopen_payment_case(its_kind text, its_seq bigint, who text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.reopen_case(id, who) FROM allscale.cases
    WHERE (subject, kind) = (its_seq::text, its_kind) AND kind NOT IN (SELECT kind FROM allscale.ignored_cases);
    PERFORM allscale.open_payment_case(its_kind, its_seq);
END $$;

CREATE OR REPLACE FUNCTION allscale.end_case(kind text, subject text, resolution text) RETURNS void
LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN
    UPDATE allscale.cases c SET closed_at = now(), resolution = resolution WHERE (c.subject, c.kind) = (subject, kind) AND c.resolution IS NULL;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/erase_notes.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.erase_notes(case_ids bigint[], payment_seqs bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE allscale.cases SET note = NULL WHERE id = ANY (case_ids) AND note IS NOT NULL;
    UPDATE allscale.reopenings SET note = NULL, reopen_note = NULL WHERE case_id = ANY (case_ids) AND coalesce(note, reopen_note) IS NOT NULL;
    UPDATE allscale.refunds SET note = NULL WHERE (case_id = ANY (case_ids) OR payment_seq = ANY (payment_seqs)) AND note IS NOT NULL;
    UPDATE allscale.declines SET reason = NULL WHERE payment_seq = ANY (payment_seqs) AND reason IS NOT NULL;
    UPDATE allscale.new_declines n SET reason = NULL
    WHERE reason IS NOT NULL AND (SELECT (data ->> 'seq')::bigint FROM allscale.feed WHERE seq = n.event_seq) = ANY (payment_seqs);
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF functions/erase.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.erase(seqs bigint[], ids bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    d    allscale.deliveries;
    rest bytea;
BEGIN
    UPDATE allscale.destinations SET revision = revision + 1 WHERE EXISTS (SELECT FROM unnest(seqs) seq WHERE allscale.is_awaited(seq));

    UPDATE allscale.payments SET user_id = NULL, user_name = NULL, tx_from = NULL, extra_obj = NULL WHERE seq = ANY (seqs);

    FOR d IN
        SELECT * FROM allscale.deliveries
        WHERE id = ANY (ids) OR event_seq = ANY (seqs) AND kind = 'payment' AND outcome IN ('stored', 'duplicate')
    LOOP
        rest := allscale.without_payer(d.body);
        WHILE d.outcome <> 'stored' AND EXISTS (
            SELECT FROM allscale.deliveries
            WHERE (webhook_id, store, kind, sha256(body)) = (d.webhook_id, d.store, d.kind, sha256(rest)) AND outcome <> 'stored' AND id <> d.id
        ) LOOP
            rest := rest || ' ';
        END LOOP;
        UPDATE allscale.deliveries SET body = rest WHERE id = d.id;
    END LOOP;

    WITH checkouts AS MATERIALIZED (
        SELECT checkout_intent_id, store FROM allscale.payments WHERE seq = ANY (seqs)
        UNION SELECT checkout, store FROM allscale.erasures WHERE kind = 'delivery' AND number = ANY (ids)
    ), shops AS (
        UPDATE allscale.parked_events SET last_error = split_part(last_error, ':', 1) WHERE seq = ANY (seqs || ARRAY(
            SELECT seq FROM checkouts JOIN allscale.other_events USING (checkout_intent_id, store)))
    )
    UPDATE allscale.checkout_intents i SET last_error = NULL FROM checkouts c
    WHERE (i.checkout_intent_id, i.store) = (c.checkout_intent_id, c.store) AND last_error IS NOT NULL;

    PERFORM allscale.erase_notes(ARRAY(
        SELECT id FROM allscale.cases WHERE (subject, kind) IN (SELECT unnest(ids)::text, 'quarantined')
        UNION ALL SELECT c.id FROM allscale.payments p JOIN allscale.cases c USING (checkout_intent_id, store) WHERE p.seq = ANY (seqs)
    ), seqs);

    UPDATE allscale.erasures SET erased_at = now()
    WHERE kind = 'payment' AND number = ANY (seqs) OR kind = 'delivery' AND number = ANY (ids);
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/match_payments.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.match_payments(seqs bigint[], by_person boolean DEFAULT false, to_order text DEFAULT NULL)
RETURNS TABLE (seq bigint, match text, order_id text)
LANGUAGE plpgsql AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH payment AS MATERIALIZED (
        SELECT p.seq, coalesce(to_order, r.order_id) AS given_order, allscale.facts_of(p, r, newer, by_person) AS facts,
            CASE WHEN r.test AND to_order IS NULL THEN allscale.is_paid_in_other_coins(p, seqs) ELSE false END AS checkout_paid,
            ROW(
                allscale.order_key(coalesce(to_order, r.order_id, p.order_id), p.checkout_intent_id),
                p.store,
                allscale.pays_test_order(p, r, to_order),
                CASE WHEN coalesce(to_order, r.order_id) IS NULL THEN p.checkout_intent_id END,
                p.seq
            )::allscale.paid_orders AS claim
        FROM allscale.payments p
        LEFT JOIN allscale.registration_of(p.store, p.checkout_intent_id) r ON true
        LEFT JOIN allscale.order_price(p.store, coalesce(r.order_id, p.order_id), r.test) newer ON newer.registered_at > r.registered_at
        WHERE p.seq = ANY (seqs)
    ), claimed AS (
        SELECT payment_seq FROM allscale.claim_orders(ARRAY(
            SELECT claim FROM payment WHERE allscale.match_rule(facts, order_paid => checkout_paid) = 'matched' ORDER BY seq))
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
    declined text := nullif(count(*), 0) FROM allscale.declines d WHERE d.payment_seq = publish_match.payment_seq;
BEGIN
    SELECT * INTO STRICT received FROM allscale.feed WHERE seq = payment_seq;
    order_id := coalesce(given_order, received.order_id);
    new_seq := allscale.publish_event(
        allscale.event_id(received.store, concat('matched', declined, ':', received.id, ':', order_id)),
        'payment.matched', received.store, now(), order_id, received.checkout_intent_id,
        (received.data::jsonb || jsonb_build_object(
            'match', 'matched', 'matched_by', matched_by, 'order_id', order_id, 'withdrawn', false,
            'expected', (SELECT expected FROM allscale.current_match(payment_seq, received.store, received.checkout_intent_id)),
            'user_id', NULL, 'user_name', NULL, 'tx_from', NULL, 'extra_obj', NULL))::json);
    IF new_seq IS NULL THEN
        RAISE unique_violation USING MESSAGE = format('payment %s was matched for this order before', payment_seq);
    END IF;

    INSERT INTO allscale.late_matches (seq, match, order_id, event_seq) VALUES (payment_seq, 'matched', given_order, new_seq)
    ON CONFLICT (seq) DO UPDATE SET match = excluded.match, order_id = excluded.order_id, event_seq = excluded.event_seq;
END $$;

CREATE OR REPLACE FUNCTION allscale.withdraw_from_senders(payment_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE allscale.destinations SET revision = revision + 1 WHERE allscale.is_awaited(payment_seq);
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/by_hand.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.claim_by_hand(c allscale.cases) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    registration allscale.registrations;
    claim        allscale.paid_orders;
BEGIN
    IF EXISTS (SELECT FROM allscale.payments WHERE seq = c.payment_seq) THEN
        IF (SELECT match FROM allscale.current_match(c.payment_seq)) <> 'matched' THEN
            PERFORM allscale.match_payments(ARRAY[c.payment_seq], by_person => true);
        END IF;
    ELSIF coalesce(c.order_id, c.checkout_intent_id) IS NOT NULL THEN
        SELECT * INTO registration FROM allscale.registration_of(c.store, c.checkout_intent_id);
        claim.order_key := allscale.order_key(c.order_id, c.checkout_intent_id);
        claim.store := c.store;
        claim.test := registration.test IS TRUE;
        claim.checkout_intent_id := CASE WHEN registration.order_id IS NULL THEN c.checkout_intent_id END;
        PERFORM allscale.claim_orders(ARRAY[claim]);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.claims_without_payment(store_name text, its_order text, intent text) RETURNS SETOF allscale.paid_orders
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM allscale.claims_on(store_name, ARRAY[its_order, (SELECT order_id FROM allscale.registration_of(store_name, intent))], intent)
    WHERE payment_seq IS NULL;
END $$;

CREATE OR REPLACE FUNCTION allscale.give_up_claims(claims allscale.paid_orders[], intent text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    c allscale.cases;
BEGIN
    PERFORM allscale.free_order(claim) FROM unnest(claims) claim;
    FOR c IN
        SELECT * FROM allscale.cases
        WHERE (order_id = ANY (ARRAY(SELECT allscale.order_of(claim) FROM unnest(claims) claim)) OR checkout_intent_id = intent)
          AND store = claims[1].store AND resolution = 'fulfilled'
        ORDER BY id + 0
    LOOP
        PERFORM allscale.claim_by_hand(c);
    END LOOP;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/refunds.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.note_if_refunded(its_seq bigint) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO allscale.refunded_payments SELECT its_seq FROM allscale.money_of(its_seq) WHERE remaining = 0 ON CONFLICT DO NOTHING;
    IF FOUND THEN
        PERFORM allscale.withdraw_from_senders(its_seq);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.book_refund(entry allscale.refunds) RETURNS bigint
LANGUAGE plpgsql AS $$
BEGIN
    entry.id := coalesce(max(id), 0) + 1 FROM allscale.refunds;
    entry.recorded_at := now();
    entry.refunded_at := coalesce(entry.refunded_at, now());
    entry.note := nullif(entry.note, '');
    INSERT INTO allscale.refunds SELECT (entry).*;
    RETURN entry.id;
END $$;

CREATE OR REPLACE FUNCTION allscale.stands(entry allscale.refunds) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT entry.voids IS NULL AND NOT EXISTS (SELECT FROM allscale.refunds WHERE voids = entry.id)
$$;

CREATE OR REPLACE FUNCTION allscale.objection_to_refunding(entry allscale.refunds, remaining numeric) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF entry.amount_coins <= 0 OR entry.amount_coins = 'NaN' OR (entry.recorded_by <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a refund is of more than nothing, and is recorded by somebody';
    END IF;
    RETURN CASE
        WHEN remaining = 0 THEN 'nothing_left'
        WHEN entry.amount_coins > remaining THEN 'too_much'
        WHEN EXISTS (
            SELECT FROM allscale.refunds known
            WHERE checkout_intent_id = entry.checkout_intent_id AND store = entry.store AND payment_seq IS NOT DISTINCT FROM entry.payment_seq
              AND lower(tx_hash) = lower(entry.tx_hash) AND allscale.stands(known)
        ) THEN 'same_transaction'
    END;
END $$;

CREATE OR REPLACE FUNCTION allscale.cases_about_money(its_seq bigint) RETURNS TABLE (id bigint, is_overpaid boolean, is_refunded boolean)
LANGUAGE sql STABLE AS $$
    SELECT c.id, kind = 'overpaid', remaining = 0 OR kind = 'overpaid' AND excess > 0 AND refunded >= excess
    FROM allscale.cases c, allscale.money_of(its_seq)
    WHERE payment_seq = its_seq AND kind IN ('overpaid', (SELECT match FROM allscale.current_match(its_seq)))
$$;

CREATE OR REPLACE FUNCTION allscale.follow_refund(its_seq bigint, who text) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    done bigint[] := ARRAY(
        SELECT id FROM allscale.cases_about_money(its_seq) JOIN allscale.cases USING (id) WHERE is_refunded AND closed_at IS NULL ORDER BY is_overpaid);
BEGIN
    PERFORM allscale.note_if_refunded(its_seq);
    UPDATE allscale.cases SET closed_at = now(), resolution = 'refunded', closed_by = who WHERE id = ANY (done);
    RETURN done[1];
END $$;

CREATE OR REPLACE FUNCTION allscale.refund_payment(
    its_seq bigint, amount numeric, tx text, refunded_at timestamptz, who text, why text, seen_remaining numeric, OUT refund_id bigint, OUT refusal text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    entry       allscale.refunds;
    remaining   numeric;
    closed_case bigint;
BEGIN
    PERFORM allscale.take_ordering_lock();
    SELECT p.seq, p.store, p.checkout_intent_id, p.coin_symbol, m.remaining
    INTO entry.payment_seq, entry.store, entry.checkout_intent_id, entry.coin_symbol, remaining
    FROM allscale.payments p, allscale.money_of(p.seq) m WHERE p.seq = its_seq;
    entry.amount_coins := amount;
    entry.tx_hash := tx;
    entry.refunded_at := refunded_at;
    entry.recorded_by := who;
    entry.note := why;

    refusal := CASE
        WHEN entry.payment_seq IS NULL THEN 'unknown_payment'
        WHEN remaining > 0 AND seen_remaining <> remaining THEN 'stale'
        ELSE allscale.objection_to_refunding(entry, remaining)
    END;
    IF refusal IS NULL THEN
        entry.amount_coins := coalesce(amount, remaining);
        refund_id := allscale.book_refund(entry);
        closed_case := allscale.follow_refund(its_seq, who);
        UPDATE allscale.refunds SET case_id = closed_case WHERE id = refund_id;
    END IF;
    PERFORM allscale.commit_durably();
END $$;

CREATE OR REPLACE FUNCTION allscale.refundable(c allscale.cases, OUT remaining numeric, OUT usual numeric, OUT coin text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    its_seq bigint := allscale.payment_of_case(c);
    money   record;
BEGIN
    SELECT m.paid, m.excess, m.refunded, p.coin_symbol INTO money FROM allscale.payments p, allscale.money_of(p.seq) m WHERE p.seq = its_seq;
    IF NOT FOUND THEN
        SELECT came.paid, greatest(came.paid - i.amount_coins, 0) AS excess, i.coin_symbol, (
            SELECT coalesce(sum(coalesce(amount_coins, CASE WHEN voids IS NULL THEN came.paid ELSE -came.paid END)), 0) FROM allscale.refunds
            WHERE checkout_intent_id = c.checkout_intent_id AND store = c.store AND payment_seq IS NULL
        ) AS refunded
        INTO money FROM allscale.watch_of(c.store, c.checkout_intent_id) i, LATERAL (
            SELECT coalesce(
                CASE WHEN NOT EXISTS (SELECT FROM allscale.payments_of(c.store, c.checkout_intent_id)) THEN nullif(actual_paid_amount, 0) END,
                i.amount_coins) AS paid
        ) came;
    END IF;
    coin := money.coin_symbol;
    IF money.paid IS NOT NULL THEN
        remaining := greatest(money.paid - money.refunded, 0);
        usual := remaining;
    END IF;
    IF c.kind = 'overpaid' AND NOT EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = its_seq) THEN
        usual := greatest(money.excess - money.refunded, 0);
    END IF;
END $$;

CREATE OR REPLACE FUNCTION allscale.refund_case(c allscale.cases, amount numeric, tx text, refunded_at timestamptz, who text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    money     record := allscale.refundable(c);
    entry     allscale.refunds;
    objection text;
BEGIN
    IF amount IS NULL AND (c.store IS NULL OR money.usual = 0) THEN
        RETURN NULL;
    ELSIF c.store IS NULL THEN
        RETURN 'nothing_left';
    ELSIF amount < money.remaining AND c.kind = (SELECT match FROM allscale.current_match(c.payment_seq)) AND c.payment_seq IS NOT NULL THEN
        RETURN 'only_a_part'; -- the rest would pay for no order, and have no case
    END IF;
    entry.payment_seq := c.payment_seq;
    entry.store := c.store;
    entry.checkout_intent_id := c.checkout_intent_id;
    entry.case_id := c.id;
    entry.amount_coins := coalesce(amount, money.usual);
    entry.coin_symbol := money.coin;
    entry.tx_hash := tx;
    entry.refunded_at := refunded_at;
    entry.recorded_by := who;

    objection := allscale.objection_to_refunding(entry, money.remaining);
    IF objection IS NULL THEN
        PERFORM allscale.book_refund(entry);
    END IF;
    RETURN objection;
END $$;

CREATE OR REPLACE FUNCTION allscale.reverse_refund(refund allscale.refunds, who text, why text) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    entry   allscale.refunds := refund;
    void_id bigint;
    p       allscale.payments;
BEGIN
    entry.voids := refund.id;
    entry.amount_coins := -refund.amount_coins;
    entry.refunded_at := greatest(now(), refund.refunded_at);
    entry.recorded_by := who;
    entry.note := why;
    void_id := allscale.book_refund(entry);

    SELECT * INTO p FROM allscale.payments WHERE seq = refund.payment_seq;
    IF NOT FOUND THEN
        PERFORM allscale.reopen_case(c.id, who) FROM allscale.cases c
        WHERE (c.id = refund.case_id OR checkout_intent_id = refund.checkout_intent_id AND store = refund.store AND payment_seq IS NULL)
          AND resolution = 'refunded' AND NOT EXISTS (SELECT FROM allscale.refunds other WHERE case_id = c.id AND allscale.stands(other));
        RETURN void_id;
    END IF;

    DELETE FROM allscale.refunded_payments WHERE seq = p.seq AND (SELECT remaining > 0 FROM allscale.money_of(p.seq));
    IF FOUND THEN
        PERFORM allscale.withdraw_from_senders(p.seq);
    END IF;
    PERFORM allscale.reopen_case(c.id, who) FROM allscale.cases c LEFT JOIN allscale.cases_about_money(p.seq) about USING (id)
    WHERE payment_seq = p.seq AND resolution = 'refunded' AND kind NOT IN ('in_review', 'funds_held', 'quarantined')
      AND coalesce(NOT about.is_refunded, c.id = refund.case_id);
    PERFORM allscale.account_for(p, who);
    RETURN void_id;
END $$;

CREATE OR REPLACE FUNCTION allscale.void_refund(voided_id bigint, who text, why text, OUT refund_id bigint, OUT refusal text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    refund allscale.refunds;
BEGIN
    PERFORM allscale.take_ordering_lock();
    SELECT * INTO refund FROM allscale.refunds WHERE id = voided_id;
    refusal := CASE
        WHEN NOT FOUND THEN 'unknown_refund'
        WHEN refund.voids IS NOT NULL THEN 'is_void'
        WHEN NOT allscale.stands(refund) THEN 'voided'
    END;
    IF refusal IS NULL THEN
        refund_id := allscale.reverse_refund(refund, who, why);
    END IF;
    PERFORM allscale.commit_durably();
END $$;

GRANT EXECUTE ON FUNCTION allscale.stands TO PUBLIC;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/early_decisions.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.take_over_claims(p allscale.payments, r allscale.registrations, case_order text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    claims allscale.paid_orders[];
    claim  allscale.paid_orders;
BEGIN
    PERFORM allscale.carry_claims(ARRAY[p.checkout_intent_id]);
    claims := ARRAY(SELECT allscale.claims_without_payment(p.store, case_order, p.checkout_intent_id));
    IF claims = '{}'
        OR r.amount IS NOT NULL AND NOT allscale.paid_price_is(allscale.facts_of(p, r), r.amount, r.currency)
        OR EXISTS (
            SELECT FROM allscale.payments_of(p.store, p.checkout_intent_id)
            WHERE seq < p.seq AND allscale.is_test_chain(chain_id) = allscale.is_test_chain(p.chain_id))
        OR EXISTS (
            SELECT FROM allscale.order_paid_by(p.store, coalesce(r.order_id, p.order_id), p.checkout_intent_id, claims[1].test)
            WHERE payment_seq IS NOT NULL)
    THEN
        RETURN false;
    END IF;

    PERFORM allscale.free_order(old) FROM unnest(claims) old;
    PERFORM allscale.match_payments(ARRAY[p.seq], by_person => true);
    FOREACH claim IN ARRAY claims LOOP
        claim.payment_seq := p.seq;
        IF EXISTS (SELECT FROM allscale.paid_orders WHERE (checkout_intent_id, store, test) = (claim.checkout_intent_id, claim.store, claim.test)) THEN
            claim.checkout_intent_id := NULL;
        END IF;
        PERFORM allscale.claim_orders(ARRAY[claim]);
    END LOOP;
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION allscale.follow_early_decisions(p allscale.payments, r allscale.registrations) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    early     allscale.cases[];
    refunded  bigint[];
    fulfilled bigint[];
BEGIN
    IF allscale.is_test_chain(p.chain_id) AND r.test IS FALSE THEN
        RETURN NULL;
    END IF;
    early := ARRAY(
        SELECT DISTINCT ON (kind) c FROM allscale.cases c
        WHERE checkout_intent_id = p.checkout_intent_id AND store || '' = p.store
          AND payment_seq IS NULL AND resolution IN ('fulfilled', 'refunded')
          AND NOT EXISTS (SELECT FROM allscale.refunds WHERE case_id = c.id AND payment_seq IS NOT NULL)
        ORDER BY kind, id);
    refunded := ARRAY(SELECT id FROM unnest(early) WHERE resolution = 'refunded' AND (kind <> 'funds_held' OR allscale.is_held_transfer(p) IS NOT FALSE));
    fulfilled := ARRAY(SELECT id FROM unnest(early) WHERE resolution = 'fulfilled');

    IF refunded <> '{}' THEN
        UPDATE allscale.cases SET payment_seq = p.seq WHERE id = ANY (refunded);
        UPDATE allscale.refunds SET payment_seq = p.seq WHERE case_id = ANY (refunded);
        PERFORM allscale.note_if_refunded(p.seq);
    END IF;
    IF EXISTS (SELECT FROM unnest(early) WHERE resolution = 'refunded' AND kind <> 'overpaid') THEN
        RETURN 'wrong_amount';
    END IF;

    IF fulfilled <> '{}' AND allscale.take_over_claims(p, r, (SELECT max(order_id) FROM unnest(early) WHERE resolution = 'fulfilled')) THEN
        UPDATE allscale.cases SET payment_seq = p.seq WHERE id = ANY (fulfilled);
        RETURN 'paid_twice';
    END IF;
    RETURN NULL;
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
    SELECT p.seq FROM allscale.registrations_for(store_name, its_order) r, allscale.payments_of(r.store, r.checkout_intent_id) p
    WHERE r.checkout_intent_id <> intent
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
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    decided text;
BEGIN
    SELECT * INTO STRICT p FROM allscale.payments WHERE seq = new_seq;
    SELECT * INTO r FROM allscale.registration_of(p.store, p.checkout_intent_id);
    decided := allscale.follow_early_decisions(p, r);
    IF decided IS NOT NULL THEN
        INSERT INTO allscale.payment_matches (seq, match, order_id) VALUES (p.seq, decided, r.order_id);
        IF decided <> 'paid_twice' THEN
            PERFORM allscale.open_payment_case(decided, p.seq);
        END IF;
    ELSIF r.store IS NOT NULL THEN
        PERFORM allscale.match_new_payments(ARRAY[p.seq]);
    END IF;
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
    for_a_person      bigint[];
    result            record;
BEGIN
    PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.payments WHERE seq = ANY (seqs)));
    due := ARRAY(
        SELECT seq FROM allscale.payments p, allscale.current_match(p.seq, p.store, p.checkout_intent_id) m
        WHERE seq = ANY (seqs) AND m.match = 'unregistered' AND m.expected IS NOT NULL AND NOT allscale.is_settled(seq)
        ORDER BY seq);
    for_a_person := ARRAY(SELECT seq FROM unnest(due) seq WHERE seq <= last_before_cases OR NOT allscale.may_match_by_itself(seq));
    PERFORM allscale.open_payment_case('unregistered', seq) FROM unnest(for_a_person) seq;

    FOR result IN SELECT * FROM allscale.match_payments(ARRAY(SELECT seq FROM unnest(due) seq WHERE seq <> ALL (for_a_person))) LOOP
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
            waiting := allscale.time_since(p.received_at) < grace;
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
        WHERE (SELECT match FROM allscale.current_match(seq)) = 'unregistered' AND NOT allscale.is_settled(seq);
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

-- BEGIN COPY OF match/declines.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.objection_to_declining(event_seq bigint, store_name text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
    its_match text;
BEGIN
    SELECT data ->> 'match' INTO its_match FROM allscale.feed WHERE seq = event_seq AND store = coalesce(store_name, store);
    RETURN CASE WHEN NOT FOUND THEN 'unknown' WHEN its_match IS DISTINCT FROM 'matched' THEN 'not_matched' END;
END $$;

CREATE OR REPLACE FUNCTION allscale.decline_event(seq bigint, reason text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    CASE allscale.objection_to_declining(seq, NULL)
        WHEN 'unknown' THEN
            RAISE no_data_found USING MESSAGE = format('no event has the seq %s', coalesce(seq::text, 'NULL'));
        WHEN 'not_matched' THEN
            RAISE object_not_in_prerequisite_state USING MESSAGE = format('event %s is not matched, so there is nothing to decline', seq);
        ELSE
            INSERT INTO allscale.new_declines (event_seq, reason) VALUES (seq, left(reason, 200));
    END CASE;
END $$;

COMMENT ON FUNCTION allscale.decline_event IS 'Says that the shop will not fulfil an order for a matched event. It takes effect within seconds of the commit.';

CREATE OR REPLACE FUNCTION allscale.match_waiting(store_name text, its_order text, intent text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    most_tries CONSTANT integer := 20;
    last_before_cases bigint := coalesce((SELECT seq FROM allscale.cursors WHERE task = 'before_cases'), 0);
    waiting           bigint;
    result            record;
BEGIN
    FOR waiting IN
        SELECT seq FROM (SELECT DISTINCT seq FROM allscale.payments_for(store_name, its_order, intent) seq ORDER BY seq OFFSET 0) other
        WHERE seq > last_before_cases
          AND NOT EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (seq::text, 'paid_twice') AND closed_by IS NOT NULL OFFSET 0)
          AND (
            SELECT m.match = 'paid_twice' AND (m.order_id = its_order OR p.checkout_intent_id = intent)
            FROM allscale.payments p, allscale.current_match(p.seq, p.store, p.checkout_intent_id, p.order_id) m WHERE p.seq = other.seq)
        ORDER BY seq LIMIT most_tries
    LOOP
        CONTINUE WHEN NOT allscale.may_match_by_itself(waiting);
        SELECT * INTO STRICT result FROM allscale.match_payments(ARRAY[waiting]);
        IF result.match = 'matched' THEN
            PERFORM allscale.end_case('paid_twice', waiting::text, 'judged_again');
            PERFORM allscale.publish_match(waiting, result.order_id, 'registration');
            RETURN;
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION allscale.apply_decline(declined_seq bigint, why text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    event  record;
    p      allscale.payments;
    claims allscale.paid_orders[];
BEGIN
    SELECT order_id, (data ->> 'seq')::bigint AS payment_seq INTO event FROM allscale.feed WHERE seq = declined_seq;
    SELECT * INTO p FROM allscale.payments WHERE seq = event.payment_seq;
    claims := ARRAY(SELECT allscale.claims_of(p));
    IF claims = '{}'
        OR (SELECT match FROM allscale.current_match(p.seq)) <> 'matched'
        OR declined_seq <> coalesce((SELECT event_seq FROM allscale.late_matches WHERE seq = p.seq), p.seq)
    THEN
        RETURN false;
    END IF;

    INSERT INTO allscale.declines (event_seq, payment_seq, order_id, reason)
    SELECT declined_seq, p.seq, event.order_id,
        CASE WHEN NOT EXISTS (SELECT FROM allscale.erasures WHERE (kind, number) = ('payment', p.seq)) THEN nullif(left(why, 200), '') END;
    INSERT INTO allscale.late_matches (seq, match, order_id)
    VALUES (p.seq, 'declined', (SELECT order_id FROM allscale.registration_of(p.store, p.checkout_intent_id)))
    ON CONFLICT (seq) DO UPDATE SET match = excluded.match, order_id = excluded.order_id;
    PERFORM allscale.withdraw_from_senders(p.seq);

    PERFORM allscale.reopen_case(id) FROM allscale.cases WHERE payment_seq = p.seq AND resolution = 'fulfilled';
    IF NOT EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = p.seq) THEN
        PERFORM allscale.reopen_payment_case('declined', p.seq, NULL);
    END IF;

    PERFORM allscale.give_up_claims(claims, p.checkout_intent_id);
    PERFORM allscale.match_waiting(p.store, allscale.order_of(claim), p.checkout_intent_id) FROM unnest(claims) claim;
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION allscale.decline_now(event_seq bigint, store_name text, why text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    outcome text := allscale.objection_to_declining(event_seq, store_name);
BEGIN
    IF outcome IS NULL THEN
        PERFORM allscale.take_ordering_lock();
        outcome := CASE WHEN allscale.apply_decline(event_seq, why) THEN 'declined' ELSE 'unchanged' END;
        PERFORM allscale.commit_durably();
    END IF;
    RETURN outcome;
END $$;

CREATE OR REPLACE FUNCTION allscale.apply_new_declines(most integer) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '500ms'
AS $$
DECLARE
    next  allscale.new_declines;
    taken integer := 0;
BEGIN
    IF NOT EXISTS (SELECT FROM allscale.new_declines) THEN
        RETURN false;
    END IF;
    PERFORM allscale.take_ordering_lock();
    FOR next IN
        WITH removed AS (
            DELETE FROM allscale.new_declines WHERE id = ANY (ARRAY(SELECT id FROM allscale.new_declines LIMIT most)) RETURNING *
        )
        SELECT * FROM removed ORDER BY event_seq
    LOOP
        PERFORM allscale.apply_decline(next.event_seq, next.reason);
        taken := taken + 1;
    END LOOP;
    RETURN taken = most;
END $$;
-- +goose StatementEnd
-- END COPY

-- BEGIN COPY OF match/decisions.sql
-- +goose StatementBegin
CREATE OR REPLACE FUNCTION allscale.lock_case(its_id bigint, OUT c allscale.cases)
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM allscale.take_ordering_lock();
    PERFORM FROM allscale.deliveries WHERE id = (SELECT delivery_id FROM allscale.cases WHERE id = its_id) FOR UPDATE;
    SELECT * INTO c FROM allscale.cases WHERE id = its_id FOR UPDATE;
END $$;

CREATE OR REPLACE FUNCTION allscale.payment_of_case(c allscale.cases) RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
DECLARE
    its_transaction text;
BEGIN
    IF c.kind = 'overpaid' THEN
        RETURN coalesce(max(p.seq), c.payment_seq) FROM allscale.payments_of(c.store, c.checkout_intent_id) p, allscale.money_of(p.seq) WHERE excess > 0;
    ELSIF c.payment_seq IS NOT NULL OR c.checkout_intent_id IS NULL THEN
        RETURN c.payment_seq;
    ELSIF c.kind <> 'quarantined' THEN
        RETURN min(seq) FROM allscale.payments_of(c.store, c.checkout_intent_id) p WHERE c.kind = 'in_review' OR allscale.is_held_transfer(p);
    END IF;
    SELECT allscale.readable(body) ->> 'all_scale_transaction_id' INTO its_transaction FROM allscale.deliveries WHERE id = c.delivery_id;
    RETURN seq FROM allscale.payments_of(c.store, c.checkout_intent_id)
    WHERE transaction_id = its_transaction OR transaction_id IS NULL ORDER BY transaction_id NULLS LAST LIMIT 1;
END $$;

CREATE OR REPLACE FUNCTION allscale.objection_to_accepting(its_seq bigint, to_order text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
    p       allscale.payments;
    r       allscale.registrations;
    is_test boolean;
    price   allscale.registrations;
BEGIN
    SELECT * INTO p FROM allscale.payments WHERE seq = its_seq;
    SELECT * INTO r FROM allscale.registration_of(p.store, p.checkout_intent_id);
    is_test := allscale.pays_test_order(p, r, to_order);
    IF p.seq IS NULL THEN
        RETURN 'no_payment';
    ELSIF (SELECT match FROM allscale.current_match(p.seq)) = 'matched' THEN
        RETURN 'matched';
    ELSIF allscale.is_settled(p.seq) THEN
        RETURN 'settled';
    ELSIF EXISTS (
        SELECT FROM allscale.order_paid_by(
            p.store, coalesce(to_order, r.order_id, p.order_id), CASE WHEN coalesce(to_order, r.order_id) IS NULL THEN p.checkout_intent_id END, is_test)
        WHERE test = is_test
    ) OR r.test AND to_order IS NULL AND allscale.is_paid_in_other_coins(p, '{}') THEN
        RETURN 'order_paid';
    ELSIF to_order IS NULL OR to_order = coalesce(r.order_id, p.order_id) THEN
        RETURN NULL;
    END IF;

    SELECT newest.* INTO price FROM unnest(ARRAY[is_test, NOT is_test]) WITH ORDINALITY side (test, place), allscale.order_price(p.store, to_order, side.test) newest
    ORDER BY place LIMIT 1;
    RETURN CASE
        WHEN FOUND THEN CASE WHEN NOT allscale.paid_price_is(allscale.facts_of(p, r), price.amount, price.currency) THEN 'other_price' END
        WHEN NOT EXISTS (SELECT FROM allscale.checkouts_for(p.store, to_order)) THEN 'unknown_order'
    END;
END $$;

CREATE OR REPLACE FUNCTION allscale.accept_payment(its_seq bigint, to_order text, insist boolean) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    objection text;
    result    record;
BEGIN
    PERFORM allscale.carry_claims(ARRAY(SELECT checkout_intent_id FROM allscale.new_registrations));
    objection := allscale.objection_to_accepting(its_seq, to_order);
    IF objection IS NOT NULL AND NOT (insist AND objection IN ('unknown_order', 'other_price')) THEN
        RETURN objection;
    END IF;
    SELECT * INTO STRICT result FROM allscale.match_payments(ARRAY[its_seq], by_person => true, to_order => to_order);
    IF result.match <> 'matched' THEN
        RETURN 'order_paid';
    END IF;
    PERFORM allscale.publish_match(result.seq, result.order_id, 'operator');
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION allscale.apply_decision(
    its_id bigint, decision text, who text, why text, seen_reopenings integer DEFAULT NULL,
    to_order text DEFAULT NULL, insist boolean DEFAULT false,
    refund_amount numeric DEFAULT NULL, refund_tx text DEFAULT NULL, refunded_at timestamptz DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c       allscale.cases;
    refusal text;
BEGIN
    IF (decision IN ('accepted', 'fulfilled', 'refunded', 'ignored') AND who <> '') IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a case is accepted, fulfilled, refunded or ignored, and by somebody';
    END IF;
    c := allscale.lock_case(its_id);
    IF c.id IS NULL THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NOT NULL THEN
        RETURN 'closed';
    ELSIF seen_reopenings <> (SELECT count(*) FROM allscale.reopenings WHERE case_id = c.id) THEN
        RETURN 'stale';
    END IF;

    c.payment_seq := allscale.payment_of_case(c);
    CASE decision
        WHEN 'accepted' THEN refusal := allscale.accept_payment(c.payment_seq, to_order, insist);
        WHEN 'refunded' THEN refusal := allscale.refund_case(c, refund_amount, refund_tx, refunded_at, who);
        WHEN 'fulfilled' THEN PERFORM allscale.claim_by_hand(c);
        WHEN 'ignored' THEN NULL;
    END CASE;
    IF refusal IS NOT NULL THEN
        RETURN refusal;
    END IF;

    UPDATE allscale.cases SET closed_at = now(), resolution = decision, closed_by = who, note = nullif(why, ''), payment_seq = c.payment_seq WHERE id = c.id;
    UPDATE allscale.deliveries SET outcome = 'dismissed' WHERE id = c.delivery_id AND outcome = 'quarantined';
    IF decision = 'refunded' THEN
        PERFORM allscale.note_if_refunded(c.payment_seq);
    END IF;
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION allscale.undo_decision(its_id bigint, who text, why text, seen_reopenings integer DEFAULT NULL) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off SET lock_timeout = '2s'
AS $$
DECLARE
    c      allscale.cases := allscale.lock_case(its_id);
    p      allscale.payments;
    refund allscale.refunds;
BEGIN
    IF c.id IS NULL THEN
        RETURN 'unknown';
    ELSIF c.closed_at IS NULL THEN
        RETURN 'open';
    ELSIF seen_reopenings <> (SELECT count(*) FROM allscale.reopenings WHERE case_id = c.id) THEN
        RETURN 'stale';
    ELSIF c.closed_by IS NULL THEN
        RETURN 'closed_by_itself';
    ELSIF c.resolution = 'accepted' THEN
        RETURN 'final';
    END IF;

    PERFORM allscale.reopen_case(c.id, who, why);
    SELECT * INTO p FROM allscale.payments WHERE seq = c.payment_seq;
    IF c.resolution = 'refunded' THEN
        FOR refund IN SELECT * FROM allscale.refunds r WHERE case_id = c.id AND allscale.stands(r) LOOP
            PERFORM allscale.reverse_refund(refund, who, NULL);
        END LOOP;
    ELSIF c.resolution = 'fulfilled' AND p.seq IS NULL THEN
        PERFORM allscale.give_up_claims(ARRAY(SELECT allscale.claims_without_payment(c.store, c.order_id, c.checkout_intent_id)), c.checkout_intent_id);
    ELSIF c.resolution = 'fulfilled' AND (SELECT match FROM allscale.current_match(p.seq)) <> 'matched' THEN
        PERFORM allscale.give_up_claims(ARRAY(SELECT allscale.claims_of(p)), p.checkout_intent_id);
        PERFORM allscale.account_for(p, who);
    END IF;
    PERFORM allscale.commit_durably();
    RETURN NULL;
END $$;

GRANT EXECUTE ON FUNCTION allscale.objection_to_accepting TO PUBLIC;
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
    SELECT allscale.paid_price_is(allscale.facts_of(p, NULL), amount, currency)
$$;

CREATE OR REPLACE FUNCTION allscale.is_settled_by_hand(seq bigint) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT allscale.is_settled(seq)
$$;

CREATE OR REPLACE FUNCTION allscale.review_registrations(most integer, seen_payment bigint, seen_payout bigint) RETURNS boolean
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT allscale.apply_new_declines(most / 10);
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
        SELECT FROM allscale.cases
        WHERE id = case_id AND closed_at IS NULL AND kind NOT IN ('wrong_amount', 'paid_twice', 'test_coins', 'unregistered', 'declined'))
    THEN 'no_payment' ELSE allscale.apply_decision(case_id, decision, who, why, to_order => to_order, insist => true) END
$$;

CREATE OR REPLACE FUNCTION allscale.offer_checkout(given allscale.offers, expected allscale.registrations, OUT outcome text, OUT intent text, OUT url text)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN outcome IN ('repeated', 'needed', 'created') THEN outcome ELSE 'paid' END, intent, url FROM allscale.choose_checkout(
        given.store, given.request, expected.order_id, expected.amount, expected.currency, expected.test, given.checkout_intent_id, given.checkout_url)
$$;

GRANT EXECUTE ON FUNCTION allscale.verdict_of, allscale.has_price, allscale.is_settled_by_hand TO PUBLIC;
-- +goose StatementEnd
-- END COPY

SELECT allscale.restrict_to_receivers(
    'allscale.reopen_case', 'allscale.reopen_payment_case', 'allscale.erase_notes', 'allscale.withdraw_from_senders', 'allscale.match_late_registrations', 'allscale.find_unregistered',
    'allscale.claim_by_hand', 'allscale.claims_without_payment', 'allscale.give_up_claims', 'allscale.take_over_claims', 'allscale.follow_early_decisions',
    'allscale.note_if_refunded', 'allscale.book_refund', 'allscale.objection_to_refunding', 'allscale.cases_about_money', 'allscale.follow_refund',
    'allscale.refund_payment', 'allscale.refundable', 'allscale.refund_case', 'allscale.reverse_refund', 'allscale.void_refund',
    'allscale.objection_to_declining', 'allscale.decline_event', 'allscale.match_waiting', 'allscale.apply_decline', 'allscale.decline_now', 'allscale.apply_new_declines',
    'allscale.lock_case', 'allscale.payment_of_case', 'allscale.accept_payment', 'allscale.apply_decision', 'allscale.undo_decision');

DROP FUNCTION allscale.still_stands;

COMMENT ON COLUMN allscale.cases.kind IS 'Why a person is needed, such as wrong_amount. The manual lists the kinds, in docs/cases.md.';

-- Each case that was closed as refunded becomes a refund, with the amount and the date that the released report gave it.
-- No case is closed while the lock is held.
SELECT pg_advisory_xact_lock(allscale.ordering_lock());

WITH closed AS (
    SELECT c.*, coalesce(p.received_at, c.opened_at) AS booked_at,
        CASE c.kind
            WHEN 'overpaid' THEN i.actual_paid_amount - i.amount_coins
            WHEN 'quarantined' THEN NULL
            ELSE coalesce(p.amount_coins, i.actual_paid_amount)
        END AS amount,
        coalesce(p.coin_symbol, i.coin_symbol) AS coin,
        -- The money of a case with no payment may have become one since. That is never assumed of a matched
        -- payment, whose event would then be withdrawn with nobody told.
        coalesce(c.payment_seq, (
            SELECT min(seq) FROM allscale.payments_of(c.store, c.checkout_intent_id) came
            WHERE CASE c.kind WHEN 'quarantined' THEN received_at >= c.opened_at WHEN 'funds_held' THEN allscale.is_held_transfer(came) ELSE true END
              AND (c.kind = 'overpaid' OR (SELECT match FROM allscale.current_match(came.seq)) <> 'matched')
        )) AS its_payment
    FROM allscale.cases c
    LEFT JOIN LATERAL (SELECT * FROM allscale.payments WHERE seq = c.payment_seq OFFSET 0) p ON true
    LEFT JOIN allscale.watch_of(c.store, c.checkout_intent_id) i ON true
    WHERE c.resolution = 'refunded' AND c.store IS NOT NULL
), once AS (
    -- Several cases may be about one sum of money. An excess is a sum of its own.
    SELECT DISTINCT ON (store, kind = 'overpaid', coalesce('payment ' || its_payment, 'checkout ' || checkout_intent_id, 'case ' || id)) * FROM closed
    ORDER BY store, kind = 'overpaid', coalesce('payment ' || its_payment, 'checkout ' || checkout_intent_id, 'case ' || id), amount IS NULL, closed_at, id
)
INSERT INTO allscale.refunds (id, payment_seq, store, checkout_intent_id, case_id, amount_coins, coin_symbol, refunded_at, recorded_at, recorded_by)
SELECT row_number() OVER (ORDER BY closed_at, id), its_payment, store, checkout_intent_id, id, amount,
    CASE WHEN kind <> 'quarantined' THEN coin END, booked_at, closed_at, closed_by
FROM once;

INSERT INTO allscale.refunded_payments
SELECT DISTINCT r.payment_seq FROM allscale.refunds r JOIN allscale.cases c ON c.id = r.case_id WHERE r.payment_seq IS NOT NULL AND c.kind <> 'overpaid';
