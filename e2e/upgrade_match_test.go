//go:build upgrade

package e2e

// The last release has the match and the cases, and reaches today's through the wrappers in schema/compat.

import (
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// causeCases has a receiver match a payment late, and open each kind of case that a webhook can cause.
func causeCases(d deployment, r *receiver) {
	d.t.Helper()
	r.pays("late", "")
	d.register("late", "late", "12.34")
	d.pg.Await(d.t, "1", `SELECT count(*) FROM allscale.feed WHERE type = 'payment.matched' AND order_id = 'late'`)
	d.register("dear", "dear", "99")
	r.pays("dear", "")
	r.pays("late", "")
	r.pays("late", onSepolia)
	r.expect("422 invalid_payload", r.paying("garbled", "amount_coins=lots"))
	r.pays("stranger", "")
	d.pg.Await(d.t, "paid_twice quarantined test_coins unregistered wrong_amount", `
		SELECT string_agg(kind, ' ' ORDER BY kind) FROM allscale.cases WHERE closed_at IS NULL`)
}

func (d deployment) caseOf(kind, intent string) string {
	return d.pg.Text(d.t, `SELECT id FROM allscale.cases WHERE (kind, checkout_intent_id) = ($1, $2)`, kind, intent)
}

func TestUpgradeKeepsEveryMatchAndCase(t *testing.T) {
	d := deployEmpty(t, "RECONCILE_GRACE=0s", "ALLSCALE_API_RATE=1/h")
	old := d.asRelease(lastRelease)
	r := old.serve()
	d.register("first", "first", "1")
	causeCases(d, r)
	old.ok("cases", "accept", d.caseOf("wrong_amount", "dear"), "--note", "by wire")
	old.ok("cases", "close", d.caseOf("paid_twice", "late"), "--as", "refunded")
	r.stop(syscall.SIGTERM)

	grants, err := exec.CommandContext(t.Context(), "git", "show", lastRelease+":examples/reader-role.sql").Output()
	require.NoError(t, err)
	role := "shop_" + d.pg.Name
	d.pg.Run(t, `CREATE ROLE `+role+` LOGIN;`+strings.ReplaceAll(string(grants), "shop_app", role))
	// What the release's reader role sees, through each list.
	seenBy := func(binary deployment) (seen []string) {
		for _, list := range []string{"events --json", "payments", "payments --format csv", "cases --all --json", "cases --all", "checkouts --json", "report --since 2020-01-01 --until 2999-01-01 --format csv"} {
			seen = append(seen, binary.with("DATABASE_URL="+d.as(role)).ok(strings.Fields(list)...))
		}
		return append(seen, d.pg.Text(t, `TABLE allscale.paid_orders ORDER BY 1`))
	}
	before := seenBy(old)
	d.ok("migrate")
	require.Equal(t, before, seenBy(old))
	require.Equal(t, before, seenBy(d))
}

func TestUpgradeLeavesTheLastReleaseMatchingAndDeciding(t *testing.T) {
	d, api := deployEmpty(t, withToken, "RECONCILE_GRACE=0s").withAPI()
	old := d.asRelease(lastRelease)
	r := old.serve()
	d.ok("migrate")

	created := r.create(http.StatusCreated, anOrder)
	require.Equal(t, created, r.create(http.StatusOK, anOrder))
	r.pays(created.ID, "")
	r.create(http.StatusConflict, anOrder)

	causeCases(d, r)
	require.Contains(t, old.fails("cases", "accept", d.caseOf("paid_twice", "late")), "the order is already paid")
	old.ok("cases", "accept", d.caseOf("wrong_amount", "dear"))
	require.Contains(t, r.call(http.StatusOK, "GET /v1/checkouts/default/dear"), `"paid":true`)

	// Its payment is not matched, but this kind of case cannot be accepted.
	api.SetIntent("much", 20, askedFor1234, `"actual_paid_amount":"100"`)
	old.ok("reconcile", "much")
	for _, binary := range []deployment{old, d} {
		require.Contains(t, binary.fails("cases", "accept", d.caseOf("overpaid", "much")), "no payment to accept")
	}

	raceForOrders(d, r, d.serve())
	require.NotContains(t, r.text(), "a background task failed")
}

func TestUpgradeTakesNoRightThatEveryRoleWasGiven(t *testing.T) {
	d := deployEmpty(t)
	d.asRelease(lastRelease).ok("migrate")
	d.pg.Run(t, `GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA allscale TO PUBLIC`)
	d.ok("migrate")
	require.Empty(t, d.pg.Rows(t, `
		SELECT proname FROM pg_proc WHERE pronamespace = 'allscale'::regnamespace AND NOT has_function_privilege('public', oid, 'EXECUTE')`))
}

// make generate rewrites any migration that is not on the list, and a database that has run it would never see the change.
func TestUpgradeFindsEachReleasedMigrationOnTheList(t *testing.T) {
	t.Parallel()
	require.Contains(t, *releases, lastRelease)
	for commit := range strings.FieldsSeq(*releases) {
		files, err := exec.CommandContext(t.Context(), "git", "-C", "..", "ls-tree", "--name-only", commit+":migrations").Output()
		require.NoError(t, err)
		require.Subset(t, names(t, `(\S+\.sql)`, "migrations/released.sum"), matches(t, `(\S+\.sql)`, string(files)))
	}
}

func TestUpgradeLetsACommitThatIsUnderWayFinish(t *testing.T) {
	d := deployEmpty(t, "REDIS_URL=none")
	r := d.asRelease(lastRelease).serve()
	d.register("a", "A-1", "12.34")
	awaitWriter, release := d.blockWrites()
	answered := inBackground(t.Context(), r.paying("a", ""))
	awaitWriter()
	d.ok("migrate")
	release()
	require.Equal(t, "200 stored", <-answered)
	d.paymentEvents("a matched")
}
