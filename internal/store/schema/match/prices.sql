-- An order's registrations that have a price, newest first. Test orders and real ones are apart.
-- Postgres inlines both functions, and reads the index backwards only as far as it needs to.
CREATE FUNCTION allscale.prices_of(store_name text, its_order text, is_test boolean) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations
    WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order
      AND store || '' = store_name AND test = is_test AND amount IS NOT NULL
    ORDER BY registered_at DESC
$$;

-- The registration that sets an order's price, or no row for an order that has never had one.
CREATE FUNCTION allscale.order_price(store_name text, its_order text, is_test boolean) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.prices_of(store_name, its_order, is_test) ORDER BY registered_at DESC LIMIT 1
$$;

GRANT EXECUTE ON FUNCTION allscale.prices_of, allscale.order_price TO PUBLIC;
