package monitor

// right is a database privilege that the receiver uses. If a vital one is missing, no payment can be stored.
type right struct {
	Name  string
	Vital bool
}

// deniedRights lists the rights that the current role lacks. It reads only the catalogue, so it works with no right on
// the schema.
const deniedRights = `
	WITH tables (name, privileges, vital) AS (VALUES
		('payments', '{SELECT,INSERT}'::text[], true),
		('deliveries', '{SELECT,INSERT}', true),
		('payments_seq_seq', '{USAGE}', true),
		('deliveries_id_seq', '{USAGE}', true),
		('registrations', '{SELECT}', true),
		('cases', '{SELECT}', true),
		('payment_matches', '{SELECT,INSERT}', false),
		('other_events', '{SELECT,INSERT}', false),
		('feed', '{SELECT}', false),
		('destinations', '{SELECT,INSERT,UPDATE}', false),
		('parked_events', '{SELECT,INSERT,UPDATE}', false),
		('payments', '{UPDATE}', false),
		('deliveries', '{UPDATE}', false),
		('claim_link_events', '{SELECT,INSERT}', false),
		('checkout_intents', '{SELECT,INSERT,UPDATE}', false),
		('payment_totals', '{SELECT,INSERT,UPDATE}', false),
		('erasures', '{SELECT,INSERT,UPDATE}', false),
		('checkout_statuses', '{SELECT,INSERT,UPDATE}', false),
		('cursors', '{SELECT,INSERT,UPDATE}', false),
		('search_blocks', '{SELECT,INSERT,UPDATE}', false),
		('search_keys', '{SELECT,INSERT,UPDATE}', false),
		('migrations', '{SELECT}', false),
		('counters', '{SELECT}', false),
		('rewinds', '{SELECT}', false),
		('cases', '{UPDATE}', false),
		('refunds', '{SELECT,UPDATE}', false),
		('declines', '{SELECT,UPDATE}', false),
		('new_declines', '{SELECT,UPDATE}', false),
		('reopenings', '{SELECT,UPDATE}', false),
		('refunded_payments', '{SELECT}', false),
		('paid_orders', '{SELECT}', false),
		('late_matches', '{SELECT}', false),
		('recounts', '{SELECT,UPDATE}', false),
		('replicas', '{SELECT}', false),
		('senders', '{SELECT}', false),
		('notices', '{SELECT,INSERT,UPDATE}', false)
	), functions (names, vital) AS (VALUES
		('{record_batch, take_ordering_lock, is_next_seq, is_whole, draw_seq, registration_of, commit_durably, announce}'::name[], true),
		('{set_high_water, keep_ahead, identity, judge_payment, judge_claim_link, keep_delivery, match_payment, publish_payout, publish_event,
		   expect_payment, readable, checkout_of, without_payer, erase, match_new_payments, reconsider,
		   apply_decision, undo_decision, refund_payment, void_refund, decline_now, apply_new_declines, erase_notes,
		   vote_to_ignore, withdraw_vote, reconsider_test_chains, match_late_registrations, find_unregistered, report_replica,
		   choose_checkout, register_batch, declare_sender, is_superseded, fit_to_keep, may_hold_payer, is_erased_webhook, is_erased_ahead}', false)
	)
	SELECT privilege || ' on ' || name AS name, vital
	FROM tables, unnest(privileges) privilege, pg_class c
	WHERE relname = name AND relnamespace = to_regnamespace('allscale')
	  AND NOT CASE relkind WHEN 'S' THEN has_sequence_privilege(c.oid, privilege) ELSE has_any_column_privilege(c.oid, privilege) END
	UNION ALL
	SELECT 'EXECUTE on ' || proname, vital
	FROM functions, unnest(names) name, pg_proc p
	WHERE proname = name AND pronamespace = to_regnamespace('allscale') AND NOT has_function_privilege(p.oid, 'EXECUTE')
	UNION ALL
	SELECT 'USAGE on the schema', true WHERE NOT has_schema_privilege(to_regnamespace('allscale'), 'USAGE')`
