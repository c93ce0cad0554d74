-- The setting is copied into a table because cases are opened inside Postgres, whichever program causes them.
CREATE TABLE allscale.ignored_cases (
    kind text PRIMARY KEY
);

COMMENT ON TABLE allscale.ignored_cases IS 'A copy of the setting IGNORE_CASES.';
COMMENT ON COLUMN allscale.ignored_cases.kind IS 'A kind of case that does not open.';
