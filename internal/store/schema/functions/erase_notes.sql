-- Removes the free text that may name a payer: the notes of some cases, with their earlier
-- closings and their refunds, and the refunds' notes and the shop's reasons of some payments.
CREATE FUNCTION allscale.erase_notes(case_ids bigint[], payment_seqs bigint[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- Cases go first, since reopening one copies its note.
    UPDATE allscale.cases SET note = NULL WHERE id = ANY (case_ids) AND note IS NOT NULL;
    UPDATE allscale.reopenings SET note = NULL, reopen_note = NULL WHERE case_id = ANY (case_ids) AND coalesce(note, reopen_note) IS NOT NULL;
    UPDATE allscale.refunds SET note = NULL WHERE (case_id = ANY (case_ids) OR payment_seq = ANY (payment_seqs)) AND note IS NOT NULL;
    UPDATE allscale.declines SET reason = NULL WHERE payment_seq = ANY (payment_seqs) AND reason IS NOT NULL;
    UPDATE allscale.new_declines n SET reason = NULL
    WHERE reason IS NOT NULL AND (SELECT (data ->> 'seq')::bigint FROM allscale.feed WHERE seq = n.event_seq) = ANY (payment_seqs);
END $$;

REVOKE ALL ON FUNCTION allscale.erase_notes FROM PUBLIC;
