-- The registration that sets an order's price: its newest one that has a price. Test orders and real ones are apart.
-- It returns no row for an order that has never had a price. Postgres inlines it, and reads the index backwards.
CREATE FUNCTION allscale.order_price(store_name text, its_order text, is_test boolean) RETURNS SETOF allscale.registrations
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT * FROM allscale.registrations
    WHERE lower(order_id) = lower(its_order COLLATE "C") AND order_id = its_order
      AND store || '' = store_name AND test = is_test AND amount IS NOT NULL
    ORDER BY registered_at DESC LIMIT 1
$$;

GRANT EXECUTE ON FUNCTION allscale.order_price TO PUBLIC;
