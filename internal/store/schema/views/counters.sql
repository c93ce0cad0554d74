CREATE VIEW allscale.counters (table_name, sequence_name, taken, drawn, drawn_here) AS
SELECT 'payments', 'allscale.payments_seq_seq', greatest(0,
    (SELECT seq FROM allscale.payments ORDER BY seq DESC LIMIT 1),
    (SELECT seq FROM allscale.other_events ORDER BY seq DESC LIMIT 1),
    (SELECT max(resumed_above) FROM allscale.rewinds WHERE table_name = 'payments')),
    last_value - (NOT is_called)::int, log_cnt > 0
FROM allscale.payments_seq_seq
UNION ALL
SELECT 'claim_link_events', 'allscale.claim_link_events_seq_seq', greatest(0,
    (SELECT seq FROM allscale.claim_link_events ORDER BY seq DESC LIMIT 1),
    (SELECT max(resumed_above) FROM allscale.rewinds WHERE table_name = 'claim_link_events')),
    last_value - (NOT is_called)::int, log_cnt > 0
FROM allscale.claim_link_events_seq_seq
UNION ALL
SELECT 'deliveries', 'allscale.deliveries_id_seq', greatest(0,
    (SELECT id FROM allscale.deliveries ORDER BY id DESC LIMIT 1)),
    last_value - (NOT is_called)::int, log_cnt > 0
FROM allscale.deliveries_id_seq;

COMMENT ON VIEW allscale.counters IS 'Each numbered table beside the sequence that numbers it.';
COMMENT ON COLUMN allscale.counters.table_name IS 'The table.';
COMMENT ON COLUMN allscale.counters.sequence_name IS 'Its sequence.';
COMMENT ON COLUMN allscale.counters.taken IS 'No number up to this one may be drawn again.';
COMMENT ON COLUMN allscale.counters.drawn IS 'Where the sequence stands. It is below taken only after rows were copied in without it.';
COMMENT ON COLUMN allscale.counters.drawn_here IS 'True only if the sequence got there by being drawn from, and not by a restore or a recovery.';
