-- The names by which released binaries call the schema. Each function only passes its call on, and today's code calls none.

CREATE FUNCTION allscale.record(arrivals allscale.arrival[]) RETURNS SETOF allscale.outcome
LANGUAGE sql AS $$
    SELECT * FROM allscale.record_batch(arrivals, 0, 0)
$$;

CREATE FUNCTION allscale.record_above(arrivals allscale.arrival[], seen_payment bigint, seen_payout bigint) RETURNS SETOF allscale.outcome
LANGUAGE sql AS $$
    SELECT * FROM allscale.record_batch(arrivals, seen_payment, seen_payout)
$$;

CREATE FUNCTION allscale.goes_straight_on(seen_payment bigint) RETURNS boolean
LANGUAGE sql AS $$
    SELECT allscale.is_next_seq(seen_payment)
$$;

CREATE FUNCTION allscale.verdict_of(payment_seq bigint, store_name text, intent text, own_order text)
RETURNS TABLE (match text, order_id text, expected json)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.current_match(payment_seq, store_name, intent, own_order)
$$;

CREATE FUNCTION allscale.has_price(p allscale.payments, amount numeric, currency text) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT allscale.paid_price_is(allscale.facts_of(p, NULL), amount, currency)
$$;

CREATE FUNCTION allscale.is_settled_by_hand(seq bigint) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT allscale.is_settled(seq)
$$;

-- It applies the shop's declines too, so that they take effect after a roll-back.
CREATE FUNCTION allscale.review_registrations(most integer, seen_payment bigint, seen_payout bigint) RETURNS boolean
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT allscale.apply_new_declines(most / 10);
    SELECT allscale.match_late_registrations(most)
$$;

CREATE FUNCTION allscale.review_unregistered(grace interval, most integer, seen_payment bigint, seen_payout bigint, OUT more boolean, OUT waiting boolean)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT * FROM allscale.find_unregistered(grace, most)
$$;

-- Its caller leaves it to Postgres to know which kinds of case can be accepted, and has no way to insist on another order.
CREATE FUNCTION allscale.decide_case(case_id bigint, decision text, to_order text, who text, why text, seen_payment bigint, seen_payout bigint)
RETURNS text
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT allscale.set_high_water(seen_payment, seen_payout);
    SELECT CASE WHEN decision = 'accepted' AND EXISTS (
        SELECT FROM allscale.cases
        WHERE id = case_id AND closed_at IS NULL AND kind NOT IN ('wrong_amount', 'paid_twice', 'test_coins', 'unregistered', 'declined'))
    THEN 'no_payment' ELSE allscale.apply_decision(case_id, decision, who, why, to_order => to_order, insist => true) END
$$;

-- Its caller builds these two rows by position, so offers and registrations can gain no columns.
CREATE FUNCTION allscale.offer_checkout(given allscale.offers, expected allscale.registrations, OUT outcome text, OUT intent text, OUT url text)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    -- It knows one reason for giving an order no checkout.
    SELECT CASE WHEN outcome IN ('repeated', 'needed', 'created') THEN outcome ELSE 'paid' END, intent, url FROM allscale.choose_checkout(
        given.store, given.request, expected.order_id, expected.amount, expected.currency, expected.test, given.checkout_intent_id, given.checkout_url)
$$;

GRANT EXECUTE ON FUNCTION allscale.verdict_of, allscale.has_price, allscale.is_settled_by_hand TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.record, allscale.record_above, allscale.goes_straight_on, allscale.review_registrations,
    allscale.review_unregistered, allscale.decide_case, allscale.offer_checkout FROM PUBLIC;
