-- What AllScale's API says of one payment, or no row if it has said nothing of that one. Postgres inlines it.
--
-- The API gives one set of figures for a checkout. If the checkout was paid twice, they
-- belong to the payment whose transaction the API names, or else to the first payment.
CREATE FUNCTION allscale.api_figures(payment_seq bigint, store_name text, intent text) RETURNS TABLE (paid numeric, fee numeric, net numeric)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT actual_paid_amount, service_fee_amount, net_income_amount FROM allscale.watch_of(store_name, intent) i
    WHERE status = allscale.status_code('CONFIRMED')
      -- A checkout that is paid after it ended shows as confirmed, but its figures are still those of the attempt that failed.
      AND (SELECT bool_or(status = i.status) FROM allscale.checkout_statuses WHERE (checkout_intent_id, store) = (intent, store_name)) IS NOT FALSE
      AND payment_seq = (
        SELECT seq FROM allscale.payments_of(store_name, intent) same
        WHERE (amount_coins, upper(coin_symbol COLLATE "C")) = (i.amount_coins, upper(i.coin_symbol COLLATE "C"))
        ORDER BY EXISTS (
            SELECT FROM allscale.checkout_statuses s
            WHERE (s.checkout_intent_id, s.store, s.status) = (intent, store_name, i.status) AND lower(s.tx_hash) = lower(same.tx_hash COLLATE "C")
        ) DESC, seq LIMIT 1)
    OFFSET 0
$$;

-- A payment's money, in its coin: what was paid, how much of that was more than was asked, what has been
-- refunded, and what remains. A refund whose amount is unknown counts as all of it.
CREATE FUNCTION allscale.money_of(its_seq bigint) RETURNS TABLE (paid numeric, excess numeric, refunded numeric, remaining numeric)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT came.paid, greatest(came.paid - p.amount_coins, 0), went.refunded, greatest(came.paid - went.refunded, 0)
    FROM allscale.payments p,
    LATERAL (SELECT coalesce((SELECT paid FROM allscale.api_figures(p.seq, p.store, p.checkout_intent_id)), p.amount_coins) AS paid OFFSET 0) came,
    LATERAL (
        SELECT coalesce(sum(coalesce(amount_coins, CASE WHEN voids IS NULL THEN came.paid ELSE -came.paid END)), 0) AS refunded
        FROM allscale.refunds WHERE payment_seq = p.seq
    ) went
    WHERE p.seq = its_seq
$$;

-- Whether a payment is the transfer that AllScale's API named before it confirmed the checkout. NULL if either names no transaction.
CREATE FUNCTION allscale.is_held_transfer(p allscale.payments) RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT bool_or(lower(nullif(tx_hash, '')) = lower(p.tx_hash COLLATE "C")) FROM allscale.checkout_statuses
    WHERE (checkout_intent_id, store) = (p.checkout_intent_id, p.store) AND status <> allscale.status_code('CONFIRMED')
$$;

GRANT EXECUTE ON FUNCTION allscale.api_figures, allscale.money_of, allscale.is_held_transfer TO PUBLIC;
