-- The rows of one checkout, or of one order. Postgres inlines these functions, so they cost no more than the queries
-- in them. They hold two tricks for the planner, which docs/architecture.md explains: OFFSET 0, and store || ''.

CREATE FUNCTION allscale.registration_of(store_name text, intent text) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations WHERE (checkout_intent_id, store) = (intent, store_name) OFFSET 0
$$;

CREATE FUNCTION allscale.registrations_for(store_name text, its_order text) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations
    WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order -- the index is in lower case
      AND store || '' = store_name
    OFFSET 0
$$;

CREATE FUNCTION allscale.watch_of(store_name text, intent text) RETURNS SETOF allscale.checkout_intents
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.checkout_intents WHERE (checkout_intent_id, store) = (intent, store_name) OFFSET 0
$$;

CREATE FUNCTION allscale.payments_of(store_name text, intent text) RETURNS SETOF allscale.payments
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.payments WHERE checkout_intent_id = intent AND store || '' = store_name OFFSET 0
$$;

GRANT EXECUTE ON FUNCTION allscale.registration_of, allscale.registrations_for, allscale.watch_of, allscale.payments_of TO PUBLIC;
