-- Whether a delivery's body may hold a payer's data. It is false only for a payout's event. The kind alone does not
-- settle that, since a payment may have been sent to the payout URL.
CREATE FUNCTION allscale.may_hold_payer(kind text, outcome text, body bytea) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN kind = 'payment' THEN true WHEN outcome = 'stored' THEN false ELSE allscale.readable(body) -> 'claim_link_id' IS NULL END
$$;

-- Whether a delivery that made no payment was erased under this webhook id.
-- It is in PL/pgSQL because a plain SQL function would be planned again at each call, under the ordering lock.
CREATE FUNCTION allscale.is_erased_webhook(store_name text, header_id text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM allscale.deliveries d WHERE webhook_id = header_id AND store || '' = store_name AND outcome <> 'stored'
          AND EXISTS (SELECT FROM allscale.erasures e WHERE (e.kind, number) = ('delivery', d.id) OFFSET 0));
END $$;

-- Whether an arriving payment's payer was erased before the payment was stored, as while its delivery was in
-- quarantine.
CREATE FUNCTION allscale.is_erased_ahead(p allscale.arrival) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN allscale.is_erased_webhook(p.store, p.header_id) OR EXISTS (
        SELECT FROM allscale.erasures e
        WHERE checkout = left(p.checkout_intent_id, 250) AND store = p.store AND kind || '' = 'delivery'
          AND (SELECT allscale.readable(body) ->> 'all_scale_transaction_id' = p.transaction_id FROM allscale.deliveries WHERE id = e.number) IS NOT FALSE);
END $$;

-- Returns the part of a forwarding error that may be stored. A shop's reply about an erased checkout may name the
-- payer, so only its HTTP status is kept. The function is volatile so that it sees an erasure which committed while the
-- calling statement was waiting for it.
CREATE FUNCTION allscale.fit_to_keep(error text, event_seq bigint) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
    IF error LIKE 'HTTP %' AND EXISTS (
        SELECT FROM allscale.feed f WHERE seq = event_seq
          AND EXISTS (SELECT FROM allscale.erasures e WHERE checkout = left(f.checkout_intent_id, 250) AND e.store = f.store OFFSET 0)
    ) THEN
        RETURN split_part(error, ':', 1);
    END IF;
    RETURN error;
END $$;

REVOKE ALL ON FUNCTION allscale.may_hold_payer, allscale.is_erased_webhook, allscale.is_erased_ahead, allscale.fit_to_keep FROM PUBLIC;
