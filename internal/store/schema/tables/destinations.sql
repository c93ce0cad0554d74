CREATE TABLE allscale.destinations (
    name          text COLLATE "C" PRIMARY KEY,
    cursor        bigint NOT NULL,
    began_after   bigint NOT NULL,
    paused        boolean NOT NULL DEFAULT false,
    stores        text[],
    types         text[],
    order_prefix  text NOT NULL DEFAULT '',
    holder        text,
    held_until    timestamptz,
    delivered_at  timestamptz,
    last_error    text,
    last_error_at timestamptz,
    revision      bigint NOT NULL DEFAULT 0,
    first_page    bigint
);

COMMENT ON TABLE allscale.destinations IS 'How far forwarding has come for each destination. Its URL and secrets are only in the settings.';
COMMENT ON COLUMN allscale.destinations.name IS 'Its name in the settings.';
COMMENT ON COLUMN allscale.destinations.cursor IS 'Every event up to this seq is delivered, parked or not wanted.';
COMMENT ON COLUMN allscale.destinations.began_after IS 'Events up to this seq are older than the destination, and were never sent.';
COMMENT ON COLUMN allscale.destinations.paused IS 'True between receiver forward pause and resume.';
COMMENT ON COLUMN allscale.destinations.stores IS 'The stores that it wants. NULL is all.';
COMMENT ON COLUMN allscale.destinations.types IS 'The types that it wants. NULL is all.';
COMMENT ON COLUMN allscale.destinations.order_prefix IS 'How the order ids that it wants begin.';
COMMENT ON COLUMN allscale.destinations.holder IS 'The process that is sending.';
COMMENT ON COLUMN allscale.destinations.held_until IS 'When another may take over.';
COMMENT ON COLUMN allscale.destinations.delivered_at IS 'When the shop last accepted an event.';
COMMENT ON COLUMN allscale.destinations.last_error IS 'The last failure, with the start of the reply.';
COMMENT ON COLUMN allscale.destinations.last_error_at IS 'When that was.';
COMMENT ON COLUMN allscale.destinations.revision IS 'Rises when events that a sender may have in hand are dismissed or erased.';
COMMENT ON COLUMN allscale.destinations.first_page IS 'The first event that was taken with a web page for an answer, until it is replayed or that is dismissed.';

CREATE TABLE allscale.parked_events (
    destination     text COLLATE "C" NOT NULL,
    seq             bigint NOT NULL,
    attempts        integer NOT NULL,
    attempted_at    timestamptz NOT NULL DEFAULT now(),
    next_attempt_at timestamptz,
    last_error      text NOT NULL,
    set_aside_at    timestamptz,
    PRIMARY KEY (destination, seq)
);

CREATE INDEX parked_events_due ON allscale.parked_events (destination, next_attempt_at) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX parked_events_set_aside ON allscale.parked_events (destination, set_aside_at) WHERE set_aside_at IS NOT NULL;

COMMENT ON TABLE allscale.parked_events IS 'Events that a destination has refused. Each is retried until it is accepted or dismissed.';
COMMENT ON COLUMN allscale.parked_events.destination IS 'The destination''s name.';
COMMENT ON COLUMN allscale.parked_events.seq IS 'The event''s.';
COMMENT ON COLUMN allscale.parked_events.attempts IS 'How often it was sent.';
COMMENT ON COLUMN allscale.parked_events.attempted_at IS 'When it was last sent.';
COMMENT ON COLUMN allscale.parked_events.next_attempt_at IS 'When it is next sent. NULL once an operator has dismissed it.';
COMMENT ON COLUMN allscale.parked_events.last_error IS 'The last failure, with the start of the reply.';
COMMENT ON COLUMN allscale.parked_events.set_aside_at IS 'When it was dismissed by the sender''s filters. For a day, a sender that wants it takes it up.';
