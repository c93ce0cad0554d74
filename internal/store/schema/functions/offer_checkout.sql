-- Whether the same request should get this checkout again.
CREATE FUNCTION allscale.still_stands(o allscale.offers) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT o.offered_at > now() - interval '5 minutes'
       AND NOT EXISTS (SELECT FROM allscale.payments WHERE checkout_intent_id = o.checkout_intent_id AND store || '' = o.store)
       AND NOT EXISTS (
           SELECT FROM allscale.checkout_intents
           WHERE (checkout_intent_id, store) = (o.checkout_intent_id, o.store) AND (end_reason IS NOT NULL OR status = 20))
$$;

-- Says which checkout a request gets: none, since its order is paid; one that stands; or else the
-- given one, which it registers. With none given, the outcome may be that one must be created.
--
-- Nothing is locked while AllScale is asked. Of two checkouts that were created at once, the key
-- of offers picks one, and nobody sees the other's URL. The caller must be in READ COMMITTED.
CREATE FUNCTION allscale.offer_checkout(given allscale.offers, expected allscale.registrations, OUT outcome text, OUT intent text, OUT url text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    IF EXISTS (
        SELECT FROM allscale.paid_orders o
        WHERE (order_key, store) = (allscale.order_key(expected.order_id, NULL), given.store) AND (test = expected.test
            -- Test and real orders are apart, but real coins may pay a test one.
            OR expected.test AND (
                SELECT r.test FROM allscale.payments p JOIN allscale.registrations r USING (checkout_intent_id, store) WHERE seq = o.payment_seq))
    ) THEN
        outcome := 'paid';
        RETURN;
    END IF;

    IF given.checkout_intent_id IS NOT NULL THEN
        INSERT INTO allscale.offers AS o SELECT (given).*
        ON CONFLICT (request, store) DO UPDATE
        SET checkout_intent_id = excluded.checkout_intent_id, checkout_url = excluded.checkout_url, offered_at = excluded.offered_at
        WHERE NOT allscale.still_stands(o);
        IF FOUND THEN
            PERFORM allscale.expect_payment(given.store, given.checkout_intent_id, expected.order_id, expected.amount, expected.currency, expected.test);
            DELETE FROM allscale.offers WHERE (request, store) IN (
                SELECT request, store FROM allscale.offers WHERE offered_at < now() - interval '5 minutes' LIMIT 100 FOR UPDATE SKIP LOCKED);
            outcome := 'created';
        END IF;
    END IF;

    SELECT checkout_intent_id, checkout_url INTO intent, url FROM allscale.offers o
    WHERE (request, store) = (given.request, given.store) AND (given.checkout_intent_id IS NOT NULL OR allscale.still_stands(o));
    IF FOUND THEN
        outcome := coalesce(outcome, 'repeated');
        PERFORM allscale.commit_durably();
    ELSE
        outcome := 'needed';
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.still_stands, allscale.offer_checkout FROM PUBLIC;
