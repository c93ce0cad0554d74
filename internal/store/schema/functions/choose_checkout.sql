-- Whether a repeated request should get the checkout that it got before: one that is recent, unpaid and still open.
CREATE FUNCTION allscale.is_reusable(o allscale.offers) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT o.offered_at > now() - interval '5 minutes'
       AND NOT EXISTS (SELECT FROM allscale.payments_of(o.store, o.checkout_intent_id))
       AND NOT EXISTS (
           SELECT FROM allscale.watch_of(o.store, o.checkout_intent_id) WHERE end_reason IS NOT NULL OR status = allscale.status_code('CONFIRMED'))
$$;

-- Says which checkout a shop's request to create one gets. The outcome is one of these:
--
--   paid      None, since the order is paid.
--   repeated  The one that the same request got a moment ago.
--   needed    None yet. The caller creates one at AllScale, and calls again with it as new_intent and new_url.
--   created   The new one, which is now registered.
--
-- Nothing is locked while AllScale is asked. If two checkouts are created at once, the key of
-- offers picks one, and nobody sees the other's URL. The caller must be in READ COMMITTED.
CREATE FUNCTION allscale.choose_checkout(
    store_name text, request_hash bytea, order_id text, amount numeric, currency text, test boolean, new_intent text, new_url text,
    OUT outcome text, OUT intent text, OUT url text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    IF EXISTS (SELECT FROM allscale.order_paid_by(store_name, order_id, NULL, test)) THEN
        outcome := 'paid';
        RETURN;
    END IF;

    IF new_intent IS NOT NULL THEN
        INSERT INTO allscale.offers AS o (store, request, checkout_intent_id, checkout_url) VALUES (store_name, request_hash, new_intent, new_url)
        ON CONFLICT (request, store) DO UPDATE
        SET checkout_intent_id = excluded.checkout_intent_id, checkout_url = excluded.checkout_url, offered_at = excluded.offered_at
        WHERE NOT allscale.is_reusable(o);
        IF FOUND THEN
            PERFORM allscale.expect_payment(store_name, new_intent, order_id, amount, currency, test);
            DELETE FROM allscale.offers WHERE (request, store) IN (
                SELECT request, store FROM allscale.offers WHERE offered_at < now() - interval '5 minutes' LIMIT 100 FOR UPDATE SKIP LOCKED);
            outcome := 'created';
        END IF;
    END IF;

    SELECT checkout_intent_id, checkout_url INTO intent, url FROM allscale.offers o
    WHERE (request, store) = (request_hash, store_name) AND (new_intent IS NOT NULL OR allscale.is_reusable(o));
    IF FOUND THEN
        outcome := coalesce(outcome, 'repeated');
        PERFORM allscale.commit_durably();
    ELSE
        outcome := 'needed';
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.is_reusable, allscale.choose_checkout FROM PUBLIC;
