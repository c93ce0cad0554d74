-- Notifies the listeners on allscale_events and, if payments is true, those on allscale_payments. Postgres folds equal
-- notifications of one transaction into one.
CREATE FUNCTION allscale.announce(payments boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- A listener that has stopped reading fills the queue, and NOTIFY would then fail the commit.
    IF pg_notification_queue_usage() < 0.9 THEN
        NOTIFY allscale_events;
        IF payments THEN
            NOTIFY allscale_payments;
        END IF;
    END IF;
END $$;

REVOKE ALL ON FUNCTION allscale.announce FROM PUBLIC;
