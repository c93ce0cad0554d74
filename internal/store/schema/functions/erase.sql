-- Removes the payer from payments and deliveries that are listed in erasures.
-- It does not take the ordering lock.
CREATE FUNCTION allscale.erase(seqs bigint[], ids bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    d    allscale.deliveries;
    rest bytea;
BEGIN
    -- A sender may have these events in memory, with their payer, and a new revision makes it drop them. Outbox.Save
    -- locks the destination's row before any other, so this function must too.
    UPDATE allscale.destinations SET revision = revision + 1 WHERE EXISTS (SELECT FROM unnest(seqs) seq WHERE allscale.is_awaited(seq));

    UPDATE allscale.payments SET user_id = NULL, user_name = NULL, tx_from = NULL, extra_obj = NULL WHERE seq = ANY (seqs);

    FOR d IN
        SELECT * FROM allscale.deliveries
        WHERE id = ANY (ids) OR event_seq = ANY (seqs) AND kind = 'payment' AND outcome IN ('stored', 'duplicate')
    LOOP
        rest := allscale.without_payer(d.body);
        -- Bodies that differed only in the payer must still differ, for the unique index deliveries_content. So pad
        -- with spaces.
        WHILE d.outcome <> 'stored' AND EXISTS (
            SELECT FROM allscale.deliveries
            WHERE (webhook_id, store, kind, sha256(body)) = (d.webhook_id, d.store, d.kind, sha256(rest)) AND outcome <> 'stored' AND id <> d.id
        ) LOOP
            rest := rest || ' ';
        END LOOP;
        UPDATE allscale.deliveries SET body = rest WHERE id = d.id;
    END LOOP;

    -- A stored error may quote a reply from the shop or AllScale, which may name the payer.
    WITH checkouts AS MATERIALIZED (
        SELECT checkout_intent_id, store FROM allscale.payments WHERE seq = ANY (seqs)
        UNION SELECT checkout, store FROM allscale.erasures WHERE kind = 'delivery' AND number = ANY (ids)
    ), shops AS (
        UPDATE allscale.parked_events SET last_error = split_part(last_error, ':', 1) WHERE seq = ANY (seqs || ARRAY(
            SELECT seq FROM checkouts JOIN allscale.other_events USING (checkout_intent_id, store)))
    )
    UPDATE allscale.checkout_intents i SET last_error = NULL FROM checkouts c
    WHERE (i.checkout_intent_id, i.store) = (c.checkout_intent_id, c.store) AND last_error IS NOT NULL;

    PERFORM allscale.erase_notes(ARRAY(
        SELECT id FROM allscale.cases WHERE (subject, kind) IN (SELECT unnest(ids)::text, 'quarantined')
        UNION ALL SELECT c.id FROM allscale.payments p JOIN allscale.cases c USING (checkout_intent_id, store) WHERE p.seq = ANY (seqs)
    ), seqs);

    UPDATE allscale.erasures SET erased_at = now()
    WHERE kind = 'payment' AND number = ANY (seqs) OR kind = 'delivery' AND number = ANY (ids);
END $$;

REVOKE ALL ON FUNCTION allscale.erase FROM PUBLIC;
