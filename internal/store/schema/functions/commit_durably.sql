-- Makes this transaction's commit wait until everything that the transaction saw is on disk, and on the synchronous
-- standbys. Call it last in the transaction.
CREATE FUNCTION allscale.commit_durably() RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- Other settings, such as remote_apply, are the operator's choice.
    IF current_setting('synchronous_commit') = 'off' THEN
        SET LOCAL synchronous_commit = on;
    END IF;

    IF current_setting('synchronous_standby_names') <> '' THEN
        -- If the wait for the standbys is cancelled, the commit still succeeds, with only a warning. Make sure that the
        -- client gets that warning.
        SET LOCAL client_min_messages = warning;
        -- After a cancelled wait, the rows are visible but may be only on the primary, and a retry finds a duplicate
        -- and writes nothing. A commit waits for the standbys only if its transaction wrote something, and then it
        -- waits for all earlier writes too. So write something.
        IF pg_current_xact_id_if_assigned() IS NULL THEN
            BEGIN
                PERFORM pg_logical_emit_message(true, 'allscale', '');
            EXCEPTION WHEN insufficient_privilege THEN
                -- Locking a row also counts as a write, and FOR KEY SHARE does not wait for an update of the row.
                PERFORM FROM allscale.cursors LIMIT 1 FOR KEY SHARE;
                IF NOT FOUND THEN
                    RAISE;
                END IF;
            END;
        END IF;
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.commit_durably FROM PUBLIC;
