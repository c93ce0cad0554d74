package store

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/patience"
)

// Facts describe the server and the role's rights on it.
type Facts struct {
	Version           string
	VersionNumber     int
	Role              string
	Encoding          string
	ReadOnly          bool
	Fsync             bool
	FullPageWrites    bool
	SynchronousCommit string
	Standbys          string // synchronous_standby_names
	// OwnStorage names a service that makes commits durable by other means than fsync.
	OwnStorage string
	// CanMigrate is the right to create the schema, or to create in it.
	CanMigrate bool
	// Denied names the rights that the receiver uses and the role lacks.
	Denied []string
	// MissingPolicies are the statements that would let each role that may read a
	// table see its rows, where row-level security hides them all.
	MissingPolicies []string
	Clock           time.Time
}

// deniedRights goes through the catalog, which needs no right on the schema.
// Without a vital one, no payment is stored.
const deniedRights = `
	SELECT privilege || ' on ' || name FROM (
		SELECT privilege, name, vital, CASE relkind WHEN 'S' THEN has_sequence_privilege(c.oid, privilege)
		                               ELSE has_any_column_privilege(c.oid, privilege) END AS held
		FROM (VALUES
			('payments', '{SELECT,INSERT}'::text[], true), ('deliveries', '{SELECT,INSERT}', true), ('payments_seq_seq', '{USAGE}', true),
			('deliveries_id_seq', '{USAGE}', true), ('registrations', '{SELECT}', true),
			('payment_matches', '{SELECT,INSERT}', false), ('other_events', '{SELECT,INSERT}', false),
			('feed', '{SELECT}', false), ('destinations', '{SELECT,INSERT,UPDATE}', false), ('parked_events', '{SELECT,INSERT,UPDATE}', false),
			('payments', '{UPDATE}', false), ('deliveries', '{UPDATE}', false), ('claim_link_events', '{SELECT,INSERT}', false),
			('checkout_intents', '{SELECT,INSERT,UPDATE}', false), ('payment_totals', '{SELECT,INSERT,UPDATE}', false),
			('erasures', '{SELECT,INSERT,UPDATE}', false), ('checkout_statuses', '{SELECT,INSERT,UPDATE}', false), ('cursors', '{SELECT,INSERT,UPDATE}', false),
			('search_blocks', '{SELECT,INSERT,UPDATE}', false), ('search_keys', '{SELECT,INSERT,UPDATE}', false),
			('migrations', '{SELECT}', false), ('counters', '{SELECT}', false), ('rewinds', '{SELECT}', false)
		) need (name, privileges, vital), unnest(privileges) privilege, pg_class c
		WHERE relname = name AND relnamespace = to_regnamespace('allscale')
		UNION ALL
		SELECT 'EXECUTE', proname, proname IN ('record_above', 'goes_straight_on', 'is_whole', 'commit_durably', 'announce'),
		       has_function_privilege(oid, 'EXECUTE') FROM pg_proc
		WHERE proname IN ('record_above', 'goes_straight_on', 'is_whole', 'commit_durably', 'announce', 'keep_ahead', 'identity', 'judge_payment', 'judge_claim_link',
		                  'keep_delivery', 'match_payment', 'publish_payout', 'expect_payment', 'readable', 'checkout_of', 'without_payer', 'erase')
		  AND pronamespace = to_regnamespace('allscale')
		UNION ALL
		SELECT 'USAGE', 'the schema', true, has_schema_privilege(to_regnamespace('allscale'), 'USAGE')
	) rights WHERE NOT held`

const missingPolicies = `
	SELECT format('CREATE POLICY %I ON allscale.%I FOR SELECT TO %I USING (true);', rolname || '_reads', relname, rolname)
	FROM pg_class c, aclexplode(relacl) granted JOIN pg_roles r ON r.oid = grantee
	WHERE relnamespace = to_regnamespace('allscale') AND relrowsecurity AND privilege_type = 'SELECT'
	  AND grantee <> relowner AND NOT rolsuper AND NOT rolbypassrls
	  AND NOT EXISTS (
		SELECT FROM pg_policy, unnest(polroles) subject
		WHERE polrelid = c.oid AND polpermissive AND polcmd IN ('r', '*')
		  AND CASE subject WHEN 0 THEN true ELSE pg_has_role(r.oid, subject, 'USAGE') END)
	ORDER BY 1`

// Inspect changes nothing, and works before the schema exists.
func (db *DB) Inspect(ctx context.Context) (_ Facts, err error) {
	defer func() { err = causeFirst(err) }()
	ctx, cancel := context.WithTimeout(ctx, patience.Of(Timeout))
	defer cancel()
	return only[Facts](ctx, db, `
		SELECT current_setting('server_version') AS version,
		       current_setting('server_version_num')::int AS version_number,
		       current_user::text AS role,
		       current_setting('server_encoding') AS encoding,
		       current_setting('transaction_read_only')::boolean AS read_only,
		       current_setting('fsync')::boolean AS fsync,
		       current_setting('full_page_writes')::boolean AS full_page_writes,
		       current_setting('synchronous_commit') AS synchronous_commit,
		       current_setting('synchronous_standby_names') AS standbys,
		       CASE WHEN coalesce(current_setting('neon.timeline_id', true), current_setting('neon.tenant_id', true)) <> ''
		                 OR current_setting('synchronous_standby_names') = 'walproposer' THEN 'Neon'
		            WHEN to_regproc('pg_catalog.aurora_version') IS NOT NULL THEN 'Aurora'
		            ELSE '' END AS own_storage,
		       coalesce(has_schema_privilege(to_regnamespace('allscale'), 'CREATE'), has_database_privilege(current_database(), 'CREATE')) AS can_migrate,
		       ARRAY(`+deniedRights+`) AS denied,
		       ARRAY(`+missingPolicies+`) AS missing_policies,
		       clock_timestamp() AS clock`, nil)
}
