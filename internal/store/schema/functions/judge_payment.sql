-- False only if a stored payment and an arrival are known to be on different chains.
CREATE FUNCTION allscale.may_share_chain(stored allscale.payments, arrived allscale.arrival) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT (stored.chain_id = arrived.chain_id) IS NOT FALSE OR (lower(stored.tx_hash COLLATE "C") = lower(arrived.tx_hash COLLATE "C")) IS TRUE
$$;

GRANT EXECUTE ON FUNCTION allscale.may_share_chain TO PUBLIC;

-- Decides whether a payment is new, a duplicate or a conflict, and stores it if it is new.
CREATE FUNCTION allscale.judge_payment(p allscale.arrival, OUT v allscale.outcome)
LANGUAGE plpgsql AS $$
DECLARE
    amount   numeric := p.amount_coins;
    coin     text := upper(p.coin_symbol COLLATE "C");
    -- True if a person has found this quarantined webhook to be a separate payment.
    accepted boolean := p.source = 'accepted';
    known    allscale.payments;
    same     boolean;
    erased   boolean;
BEGIN
    IF accepted THEN
        p.source := 'webhook';
    END IF;

    IF p.source = 'webhook' THEN
        SELECT * INTO known FROM allscale.payments WHERE transaction_id = p.transaction_id AND store || '' = p.store;
        IF NOT FOUND THEN
            SELECT * INTO known FROM allscale.payments WHERE webhook_id = p.webhook_id AND store || '' = p.store;
            IF FOUND AND accepted THEN
                known := NULL;
                p.webhook_id := NULL;
                p.warnings := p.warnings || 'webhook_id belongs to another payment; an operator accepted this one without it'::text;
            END IF;
        END IF;
        same := (known.transaction_id, known.checkout_intent_id, known.amount_coins, upper(known.coin_symbol COLLATE "C"), known.amount_cents, known.currency)
            IS NOT DISTINCT FROM (p.transaction_id, p.checkout_intent_id, amount, coin, p.amount_cents, p.currency)
            AND (known.currency_symbol = p.currency_symbol) IS NOT FALSE;
    ELSIF p.chain_id IS NULL THEN
        p.warnings := p.warnings || 'chain_id is missing, so it is judged as real money'::text;
    END IF;

    -- A recovered payment and its webhook have only the checkout intent to link them. Either may lack the fiat price,
    -- and they may name different transactions of one payment.
    IF known.seq IS NULL THEN
        SELECT * INTO known FROM allscale.payments k
        WHERE checkout_intent_id = p.checkout_intent_id AND store || '' = p.store AND (
            p.source = 'api'
            OR source = 'api' AND transaction_id IS NULL AND allscale.may_share_chain(k, p)
                AND NOT (accepted AND upper(coin_symbol COLLATE "C") <> coin))
        ORDER BY (amount_coins, upper(coin_symbol COLLATE "C")) = (amount, coin) AND allscale.may_share_chain(k, p) DESC LIMIT 1;
        same := allscale.may_share_chain(known, p) AND ((known.amount_coins, upper(known.coin_symbol COLLATE "C"), known.amount_cents, known.currency)
            = (amount, coin, p.amount_cents, p.currency)) IS NOT FALSE;
    END IF;
    v.event_seq := known.seq;

    IF NOT same THEN
        v.outcome := 'quarantined';
        v.reason := 'payment_conflict';
    ELSIF known.transaction_id IS NOT NULL OR known.seq IS NOT NULL AND p.source = 'api' THEN
        v.outcome := 'duplicate';
    ELSIF p.hold IS NOT NULL THEN
        v.outcome := 'quarantined';
        v.reason := p.hold;
    END IF;
    IF v.outcome IS NOT NULL THEN
        RETURN;
    END IF;

    erased := EXISTS (SELECT FROM allscale.erasures WHERE kind = 'payment' AND number = known.seq) OR allscale.is_erased_ahead(p);
    IF erased THEN
        SELECT NULL, NULL, NULL, NULL INTO p.user_id, p.user_name, p.tx_from, p.extra_obj;
    END IF;

    IF known.seq IS NOT NULL THEN
        -- This is the late webhook of a recovered payment, so fill in that payment's row. Readers may have acted on its
        -- seq and its amount, so those stay.
        UPDATE allscale.payments SET
            webhook_id            = p.webhook_id,
            transaction_id        = p.transaction_id,
            order_id              = coalesce(p.order_id, order_id),
            user_id               = coalesce(p.user_id, user_id),
            user_name             = coalesce(p.user_name, user_name),
            amount_cents          = coalesce(amount_cents, p.amount_cents),
            currency              = coalesce(currency, p.currency),
            currency_symbol       = coalesce(currency_symbol, p.currency_symbol),
            coin_contract_address = coalesce(p.coin_contract_address, coin_contract_address),
            chain_id              = coalesce(p.chain_id, chain_id),
            tx_hash               = coalesce(p.tx_hash, tx_hash),
            tx_from               = coalesce(p.tx_from, tx_from),
            payment_method_type   = coalesce(p.payment_method_type, payment_method_type),
            extra_obj             = coalesce(p.extra_obj, extra_obj),
            warnings              = warnings || p.warnings
        WHERE seq = known.seq;
        PERFORM allscale.reconsider(known);
    ELSE
        INSERT INTO allscale.payments (
            seq, store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name,
            amount_cents, currency, currency_symbol, amount_coins, coin_symbol, coin_contract_address,
            chain_id, tx_hash, tx_from, payment_method_type, extra_obj, warnings, source, received_at)
        VALUES (
            allscale.draw_seq(), p.store, p.webhook_id, p.transaction_id, p.checkout_intent_id, p.order_id, p.user_id, p.user_name,
            p.amount_cents, p.currency, p.currency_symbol, amount, p.coin_symbol, p.coin_contract_address,
            p.chain_id, p.tx_hash, p.tx_from, p.payment_method_type, p.extra_obj, p.warnings, p.source, p.received_at)
        RETURNING seq INTO v.event_seq;
        PERFORM allscale.match_payment(v.event_seq), allscale.announce(true);
    END IF;
    v.outcome := 'stored';

    IF erased THEN
        -- A recovered payment's row may still hold what the API said of the payer. So its erased_at stays NULL, which
        -- marks the erasure as unfinished.
        INSERT INTO allscale.erasures (kind, number, store, checkout, erased_at)
        VALUES ('payment', v.event_seq, p.store, left(p.checkout_intent_id, 250), CASE WHEN known.seq IS NULL THEN now() END)
        ON CONFLICT DO NOTHING;
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.judge_payment FROM PUBLIC;
