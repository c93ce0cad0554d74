-- The setting is copied into a table because cases are opened inside Postgres, whichever program causes them.
CREATE TABLE allscale.ignored_cases (
    kind text PRIMARY KEY
);

COMMENT ON TABLE allscale.ignored_cases IS 'The kinds that every running replica has in IGNORE_CASES. With none running, it keeps what was last agreed.';
COMMENT ON COLUMN allscale.ignored_cases.kind IS 'A kind of case that does not open.';
