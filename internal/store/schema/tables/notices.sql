CREATE TABLE allscale.replicas (
    id         text PRIMARY KEY,
    heard_at   timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    report     json NOT NULL
);

COMMENT ON TABLE allscale.replicas IS 'What each receiver of the last week has seen that only it can see, for receiver status and for the messages.';
COMMENT ON COLUMN allscale.replicas.id IS 'Made up at its start.';
COMMENT ON COLUMN allscale.replicas.heard_at IS 'When it last reported.';
COMMENT ON COLUMN allscale.replicas.expires_at IS 'When it counts as stopped, unless it reports again.';
COMMENT ON COLUMN allscale.replicas.report IS 'Times of failures and successes. It holds no secret, and nothing that a request said.';

CREATE TABLE allscale.notices (
    one        boolean PRIMARY KEY DEFAULT true CHECK (one),
    version    bigint NOT NULL,
    held_until timestamptz NOT NULL,
    told       json
);

COMMENT ON TABLE allscale.notices IS 'What a person has been told through NOTIFY_URL, so that the replicas tell it once between them.';
COMMENT ON COLUMN allscale.notices.one IS 'There is at most one row.';
COMMENT ON COLUMN allscale.notices.version IS 'Grows each time that a replica sets about a message.';
COMMENT ON COLUMN allscale.notices.held_until IS 'Until then, that replica is sending it.';
COMMENT ON COLUMN allscale.notices.told IS 'The troubles that were told, and the times of the last messages.';
