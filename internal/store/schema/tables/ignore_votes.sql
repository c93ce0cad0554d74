CREATE TABLE allscale.ignore_votes (
    replica    text NOT NULL,
    kinds      text[] NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (replica, kinds)
);

COMMENT ON TABLE allscale.ignore_votes IS 'What each running replica has in IGNORE_CASES. A kind is ignored only if every row has it.';
COMMENT ON COLUMN allscale.ignore_votes.replica IS 'When it started. Empty for releases up to schema 6, whose replicas share a row if they have the same kinds.';
COMMENT ON COLUMN allscale.ignore_votes.kinds IS 'The kinds of case that it would not open.';
COMMENT ON COLUMN allscale.ignore_votes.expires_at IS 'When it counts as stopped, unless it votes again.';
