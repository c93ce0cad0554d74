-- Makes this transaction's commit a proof that everything it saw is on disk, and
-- on the synchronous standbys. Call it last.
CREATE FUNCTION allscale.commit_durably() RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- Other settings, such as remote_apply, are the operator's choice.
    IF current_setting('synchronous_commit') = 'off' THEN
        SET LOCAL synchronous_commit = on;
    END IF;

    IF current_setting('synchronous_standby_names') <> '' THEN
        -- A wait for them that is cancelled ends in success. Only a warning gives it away.
        SET LOCAL client_min_messages = warning;
        -- Its rows are then visible, but perhaps only here, and a retry finds a duplicate.
        -- A transaction waits only if it wrote, and then for all that was written before.
        IF pg_current_xact_id_if_assigned() IS NULL THEN
            BEGIN
                PERFORM pg_logical_emit_message(true, 'allscale', '');
            EXCEPTION WHEN insufficient_privilege THEN
                -- To lock a row is to write, too, and this lock waits for no update.
                PERFORM FROM allscale.cursors LIMIT 1 FOR KEY SHARE;
                IF NOT FOUND THEN
                    RAISE;
                END IF;
            END;
        END IF;
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.commit_durably FROM PUBLIC;
