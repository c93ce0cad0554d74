CREATE TABLE allscale.rewinds (
    table_name    text NOT NULL,
    resumed_above bigint NOT NULL,
    last_kept     bigint NOT NULL,
    last_seen     bigint NOT NULL,
    noticed_at    timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (table_name, resumed_above)
);

COMMENT ON TABLE allscale.rewinds IS 'One row for each time that a table was found to have gone back, as after a restore.';
COMMENT ON COLUMN allscale.rewinds.table_name IS 'payments or claim_link_events.';
COMMENT ON COLUMN allscale.rewinds.resumed_above IS 'Every seq drawn since is higher than this.';
COMMENT ON COLUMN allscale.rewinds.last_kept IS 'The highest seq that the table still had.';
COMMENT ON COLUMN allscale.rewinds.last_seen IS 'The highest seq that it was known to have had. The rows in between are missing.';
COMMENT ON COLUMN allscale.rewinds.noticed_at IS 'When it was found.';
