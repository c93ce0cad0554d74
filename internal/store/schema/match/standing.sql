-- How a payment stands now, in one word: refunded (in full), fulfilled_by_hand, or else its current match. Postgres inlines it.
CREATE FUNCTION allscale.standing_of(its_seq bigint) RETURNS TABLE (standing text)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE
        WHEN EXISTS (SELECT FROM allscale.refunded_payments WHERE seq = its_seq OFFSET 0) THEN 'refunded'
        WHEN match <> 'matched' AND EXISTS (SELECT FROM allscale.cases WHERE payment_seq = its_seq AND resolution = 'fulfilled' OFFSET 0) THEN 'fulfilled_by_hand'
        ELSE match
    END
    FROM (SELECT match FROM allscale.current_match(its_seq) OFFSET 0) current
$$;

-- The payments that have, or once had, a standing other than matched and unregistered. Each source is small or has an index for this.
CREATE FUNCTION allscale.ever_stood_as(standing text) RETURNS SETOF bigint
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT seq FROM allscale.payment_matches WHERE match = standing AND match <> 'matched'
    UNION ALL SELECT seq FROM allscale.late_matches WHERE match = standing
    UNION ALL SELECT seq FROM allscale.refunded_payments WHERE standing = 'refunded'
    UNION ALL SELECT payment_seq FROM allscale.cases WHERE standing = 'fulfilled_by_hand' AND resolution = 'fulfilled' AND payment_seq IS NOT NULL
$$;

-- A payment for the shop's API: the data of its payment.received, with how it stands now, and what has been refunded.
CREATE FUNCTION allscale.payment_json(its_seq bigint) RETURNS jsonb
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN data::jsonb || jsonb_build_object('standing', standing, 'refunded', refunded::text)
    FROM allscale.feed, allscale.standing_of(its_seq), allscale.money_of(its_seq) WHERE seq = its_seq;
END $$;

-- True if a person has dealt with all of a payment's money. It then needs no case, and nobody can have it matched.
CREATE FUNCTION allscale.is_settled(its_seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN standing IN ('refunded', 'fulfilled_by_hand') FROM allscale.standing_of(its_seq);
END $$;

-- False once a payment is settled, or more than its excess has been refunded. After such a refund only a person can have it matched.
CREATE FUNCTION allscale.may_match_by_itself(its_seq bigint) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT allscale.is_settled(its_seq) AND refunded <= excess FROM allscale.money_of(its_seq);
END $$;

-- Opens the case of a payment that pays for no order and is not settled, even if a person has closed that case.
-- "who" is the person whose action has left the money so, or NULL if it was the shop's.
CREATE FUNCTION allscale.account_for(p allscale.payments, who text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    its_standing text := standing FROM allscale.standing_of(p.seq);
BEGIN
    IF its_standing IN ('matched', 'refunded', 'fulfilled_by_hand') THEN
        RETURN;
    END IF;
    -- In a store that registers no prices, every payment is unregistered, and that is no case.
    IF its_standing <> 'unregistered'
        OR EXISTS (SELECT FROM allscale.priced_stores WHERE store = p.store AND since <= p.received_at)
        OR EXISTS (SELECT FROM allscale.registration_of(p.store, p.checkout_intent_id) WHERE amount IS NOT NULL)
        OR EXISTS (SELECT FROM allscale.cases WHERE (subject, kind) = (p.seq::text, 'unregistered'))
    THEN
        PERFORM allscale.reopen_payment_case(its_standing, p.seq, who);
    END IF;
END $$;

GRANT EXECUTE ON FUNCTION allscale.standing_of, allscale.ever_stood_as, allscale.payment_json, allscale.is_settled, allscale.may_match_by_itself TO PUBLIC;
REVOKE ALL ON FUNCTION allscale.account_for FROM PUBLIC;
