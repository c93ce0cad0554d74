CREATE TABLE allscale.cursors (
    task text PRIMARY KEY,
    seq  bigint NOT NULL
);

COMMENT ON TABLE allscale.cursors IS 'How far a background task has followed the payments.';
COMMENT ON COLUMN allscale.cursors.task IS 'watch_payments, paid_checkouts or unregistered_payments. before_cases stays at the last payment that an earlier release stored.';
COMMENT ON COLUMN allscale.cursors.seq IS 'It has dealt with every payment up to this one.';
