-- The receiver's only way to store a payment or a payout. It gives one outcome for each arrival,
-- in order. seen_payment and seen_payout are the highest seqs that the caller has seen.
--
-- It is a function so that a whole batch takes one round trip, the ordering lock is never
-- held across the network, and plans are cached even behind PgBouncer.
CREATE FUNCTION allscale.record_batch(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint)
RETURNS SETOF allscale.outcome
LANGUAGE plpgsql
-- A plan cached while the tables were empty must still suit them when full.
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan SET jit = off
-- A batch whose sender has given up does not stay in the lock's queue.
SET lock_timeout = '4s'
AS $$
DECLARE
    added      bigint[]; -- places in the batch
    seqs       bigint[];
    registered bigint[];
    n          bigint := 0;
    a          allscale.arrival;
    v          allscale.outcome;
BEGIN
    PERFORM allscale.take_ordering_lock(seen_payment, seen_payout);

    -- Nearly every arrival is a payment of which nothing is known. Those take
    -- one statement, which does what the loop below would do for them.
    WITH unknown AS MATERIALIZED (
        SELECT allscale.draw_seq() AS new_seq, p.*
        FROM unnest(arrivals) WITH ORDINALITY p
        WHERE p.plain
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = p.checkout_intent_id AND source = 'api' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.deliveries WHERE webhook_id = p.webhook_id AND outcome <> 'stored' OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.cases WHERE checkout_intent_id = p.checkout_intent_id AND resolution IN ('fulfilled', 'refunded') OFFSET 0)
          AND NOT EXISTS (SELECT FROM allscale.erasures WHERE checkout = left(p.checkout_intent_id, 250) OFFSET 0)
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
    SELECT array_agg(ordinality), array_agg(new_seq),
        array_agg(new_seq) FILTER (WHERE EXISTS (SELECT FROM allscale.registration_of(unknown.store, unknown.checkout_intent_id)))
    INTO added, seqs, registered FROM unknown;

    IF registered IS NOT NULL THEN
        PERFORM allscale.match_new_payments(registered);
    END IF;
    IF added IS NOT NULL THEN
        PERFORM allscale.announce(true);
    END IF;

    IF cardinality(added) = cardinality(arrivals) THEN
        FOREACH v.event_seq IN ARRAY seqs LOOP
            RETURN NEXT ('stored', NULL, v.event_seq, true)::allscale.outcome;
        END LOOP;
    ELSE
        -- Payouts have a sequence of their own too, which take_ordering_lock may not have checked.
        IF 'claim_link' IN (SELECT kind FROM unnest(arrivals)) THEN
            PERFORM allscale.keep_ahead(seen_payment, seen_payout);
        END IF;
        FOREACH a IN ARRAY arrivals LOOP
            n := n + 1;
            IF n = ANY (added) THEN
                RETURN NEXT ('stored', NULL, seqs[array_position(added, n)], true)::allscale.outcome;
                CONTINUE;
            ELSIF a.outcome IS NOT NULL THEN
                v := (a.outcome, a.reason, NULL, NULL)::allscale.outcome;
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

REVOKE ALL ON FUNCTION allscale.record_batch FROM PUBLIC;
