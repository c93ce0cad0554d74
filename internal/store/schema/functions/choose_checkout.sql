-- True if paying an amount would pay the price of a registration. The payer may pick the coin.
CREATE FUNCTION allscale.is_same_price(amount numeric, currency text, price allscale.registrations) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT round(amount, 2) = round(price.amount, 2)
       AND (currency = price.currency OR currency IN ('USDT', 'USDC') AND price.currency IN ('USDT', 'USDC'))
$$;

-- The checkouts that may yet pay for an order. Each has the order's price, and has had neither a payment nor a refund.
CREATE FUNCTION allscale.unpaid_checkouts(price allscale.registrations) RETURNS SETOF allscale.checkout_intents
LANGUAGE sql STABLE AS $$
    SELECT i.* FROM allscale.registrations_for(price.store, price.order_id) r, allscale.watch_of(r.store, r.checkout_intent_id) i
    WHERE r.test = price.test AND allscale.is_same_price(r.amount, r.currency, price)
      AND NOT EXISTS (SELECT FROM allscale.payments_of(r.store, r.checkout_intent_id))
      AND NOT EXISTS (SELECT FROM allscale.deleted_payments WHERE (checkout_intent_id, store) = (r.checkout_intent_id, r.store) OFFSET 0)
      AND NOT EXISTS (
          SELECT FROM allscale.cases WHERE checkout_intent_id = r.checkout_intent_id AND store = r.store AND resolution = 'refunded' OFFSET 0)
$$;

-- Says whether a request should get an earlier checkout, a new one, or none. choose_checkout explains the outcomes.
-- It is STABLE so that all its statements see one moment. Otherwise a payment could be stored between two of them, and be missed by both.
CREATE FUNCTION allscale.earlier_checkout(
    store_name text, request_hash bytea, order_id text, amount numeric, currency text, test boolean,
    OUT outcome text, OUT intent text, OUT url text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    price  allscale.registrations;
    unpaid allscale.checkout_intents[];
BEGIN
    IF EXISTS (SELECT FROM allscale.order_paid_by(store_name, order_id, NULL, test)) THEN
        outcome := CASE WHEN EXISTS (
            SELECT FROM allscale.order_paid_by(store_name, order_id, NULL, test) claim, allscale.money_of(claim.payment_seq) WHERE refunded > excess
        ) THEN 'refunded' ELSE 'paid' END;
        RETURN;
    END IF;

    SELECT * INTO price FROM allscale.order_price(store_name, order_id, test);
    IF NOT FOUND THEN
        outcome := 'needed';
        RETURN;
    END IF;
    unpaid := ARRAY(SELECT i FROM allscale.unpaid_checkouts(price) i);
    IF EXISTS (SELECT FROM unnest(unpaid) WHERE status = allscale.status_code('CONFIRMED')) THEN
        outcome := 'confirmed';
        RETURN;
    END IF;

    -- A request at another price changes the order, and money that is on its way will then not pay for it.
    IF allscale.is_same_price(amount, currency, price) THEN
        SELECT u.checkout_intent_id, u.checkout_url INTO intent, url
        FROM unnest(unpaid) i LEFT JOIN LATERAL (
            SELECT * FROM allscale.checkout_urls WHERE (checkout_intent_id, store) = (i.checkout_intent_id, i.store) OFFSET 0) u ON true
        WHERE end_reason IS NULL AND status IN (
            allscale.status_code('TEMP_WALLET_RECEIVED'), allscale.status_code('PENDING_MANUAL_OPERATION'), allscale.status_code('ON_CHAIN'))
        ORDER BY u.created_at NULLS LAST LIMIT 1;
        IF FOUND THEN
            outcome := CASE WHEN url IS NULL THEN 'being_paid' ELSE 'repeated' END;
            RETURN;
        END IF;
    END IF;

    SELECT checkout_intent_id, checkout_url INTO intent, url FROM allscale.offers
    WHERE (request, store) = (request_hash, store_name) AND offered_at > now() - interval '5 minutes' AND checkout_intent_id IN (
        SELECT checkout_intent_id FROM unnest(unpaid)
        WHERE end_reason IS NULL AND (allscale.ended_unpaid(status) OR status = allscale.status_code('SEND_BACK')) IS NOT TRUE);
    outcome := CASE WHEN FOUND THEN 'repeated' ELSE 'needed' END;
END $$;

-- Keeps a new checkout for the repeats of its request, and forgets some that are too old for that.
CREATE FUNCTION allscale.keep_offer(store_name text, request_hash bytea, intent text, url text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO allscale.checkout_urls (store, checkout_intent_id, checkout_url) VALUES (store_name, intent, url);
    INSERT INTO allscale.offers (store, request, checkout_intent_id, checkout_url) VALUES (store_name, request_hash, intent, url)
    ON CONFLICT (request, store) DO UPDATE
    SET checkout_intent_id = excluded.checkout_intent_id, checkout_url = excluded.checkout_url, offered_at = excluded.offered_at;

    DELETE FROM allscale.offers WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM allscale.offers WHERE offered_at < now() - interval '5 minutes' LIMIT 100 FOR UPDATE SKIP LOCKED));
    -- A checkout may be payable for 30 days, and its money may then be held for as long again.
    DELETE FROM allscale.checkout_urls WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM allscale.checkout_urls WHERE created_at < now() - interval '60 days' LIMIT 100 FOR UPDATE SKIP LOCKED));
END $$;

-- Says which checkout a shop's request to create one gets. The outcome is one of these:
--
--   paid        None, since the order is paid.
--   refunded    The same, though more than the excess of its payment has been refunded. A refund does not free an order.
--   confirmed   None, since AllScale has confirmed a checkout at the order's price, and its payment is about to be stored.
--   being_paid  None, since money is on its way to a checkout whose URL we do not have, as when the shop created it itself.
--   repeated    The one to which money is on its way, or else the one that the same request got a moment ago. It has the order's price.
--   needed      None yet. The caller creates one at AllScale, and calls again with it as new_intent and new_url.
--   created     The new one, which is now registered.
--
-- It raises unique_violation if new_intent is the id of an earlier checkout.
--
-- Nothing is locked while AllScale is asked. If two checkouts are created at once, the first to come
-- back is picked, and nobody sees the other's URL. The caller must be in READ COMMITTED.
CREATE FUNCTION allscale.choose_checkout(
    store_name text, request_hash bytea, order_id text, amount numeric, currency text, test boolean, new_intent text, new_url text,
    OUT outcome text, OUT intent text, OUT url text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    -- An order's new checkouts are looked at one at a time, so that each sees the one before.
    IF new_intent IS NOT NULL THEN
        PERFORM pg_advisory_xact_lock(hashtext('allscale.choose_checkout'), hashtext(store_name || ' ' || order_id));
    END IF;
    SELECT * INTO outcome, intent, url FROM allscale.earlier_checkout(store_name, request_hash, order_id, amount, currency, test);

    IF outcome = 'needed' AND new_intent IS NOT NULL THEN
        -- A registered checkout is watched too.
        IF EXISTS (SELECT FROM allscale.watch_of(store_name, new_intent)) OR EXISTS (SELECT FROM allscale.payments_of(store_name, new_intent)) THEN
            RAISE unique_violation USING MESSAGE = 'AllScale gave the id of an earlier checkout';
        END IF;
        PERFORM allscale.expect_payment(store_name, new_intent, order_id, amount, currency, test);
        PERFORM allscale.keep_offer(store_name, request_hash, new_intent, new_url);
        outcome := 'created';
        intent := new_intent;
        url := new_url;
    END IF;
    IF url IS NOT NULL THEN
        PERFORM allscale.commit_durably();
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.is_same_price, allscale.unpaid_checkouts, allscale.earlier_checkout, allscale.keep_offer, allscale.choose_checkout FROM PUBLIC;
