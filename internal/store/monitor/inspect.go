package monitor

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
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
	Denied []string `db:"-"`
	// MissingPolicies are the statements that would let each role that may read a
	// table see its rows, where row-level security hides them all.
	MissingPolicies []string `db:"-"`
	// RolesBypassingRLS are the roles that can read every event through the views, though payments has row-level security.
	RolesBypassingRLS []string `db:"-"`
	Clock             time.Time
}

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

// readersOfAllEvents finds Facts.RolesBypassingRLS. A view reads with its owner's rights, so the row-level security of payments
// does not restrict the view's readers.
const readersOfAllEvents = `
	SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
	FROM pg_class c, aclexplode(relacl) granted
	WHERE relnamespace = to_regnamespace('allscale') AND relname IN ('events', 'feed') AND privilege_type = 'SELECT'
	  AND grantee NOT IN (SELECT oid FROM pg_roles WHERE oid = relowner OR rolname = current_user OR rolsuper OR rolbypassrls)
	  AND EXISTS (SELECT FROM pg_class WHERE relnamespace = c.relnamespace AND relname = 'payments' AND relrowsecurity)
	ORDER BY 1`

// Inspect gathers the Facts. It changes nothing, and works before the schema exists.
func (m *Monitor) Inspect(ctx context.Context) (Facts, error) {
	ctx, cancel := context.WithTimeout(ctx, m.db.Timeouts.Statement)
	defer cancel()
	facts, err := store.One[Facts](ctx, m.db.General, `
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
		       clock_timestamp() AS clock`, nil)
	if err != nil {
		return facts, store.CauseFirst(err)
	}
	denied, err := store.All[right](ctx, m.db.General, deniedRights, nil)
	if err != nil {
		return facts, err
	}
	for _, r := range denied {
		facts.Denied = append(facts.Denied, r.Name)
	}
	facts.MissingPolicies, err = store.Column[string](ctx, m.db.General, missingPolicies, nil)
	if err != nil {
		return facts, err
	}
	facts.RolesBypassingRLS, err = store.Column[string](ctx, m.db.General, readersOfAllEvents, nil)
	return facts, err
}
