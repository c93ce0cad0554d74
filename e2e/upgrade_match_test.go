//go:build upgrade

package e2e

// The last release has the match and the cases, and reaches today's through the wrappers in schema/compat.

import (
	"net/http"
	"os/exec"
	"regexp"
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
	newField := regexp.MustCompile(`,\s*"withdrawn": ?false`)
	for i, seen := range seenBy(old) {
		require.Equal(t, before[i], newField.ReplaceAllString(seen, ""))
	}
	today := seenBy(d)
	for _, i := range []int{2, 5, 6, 7} { // what programs read, and JSON that has gained no field
		require.Equal(t, before[i], today[i])
	}
	require.Equal(t, "t", d.pg.Text(t, `SELECT $1::jsonb @> $2::jsonb`, today[0], before[0]))
	require.Equal(t, "t", d.pg.Text(t, `SELECT $1::jsonb @> (SELECT jsonb_agg(c - '{happened,advice}'::text[]) FROM jsonb_array_elements($2::jsonb) c)`, today[3], before[3]))
	for _, list := range []string{"refunds", "payments --match refunded", "report --since 1d -o books.xlsx"} {
		d.with("DATABASE_URL=" + d.as(role)).ok(strings.Fields(list)...)
	}
	require.Equal(t, "f", d.pg.Text(t, `SELECT has_function_privilege($1, 'allscale.decline_event(bigint, text)', 'EXECUTE')`, role))
}

func TestUpgradeBooksEachReleasedRefundOnceInTheMonthThatHadIt(t *testing.T) {
	d, api := deployEmpty(t, "RECONCILE_GRACE=1h").withAPI()
	old := d.asRelease(lastRelease)
	r := old.serve()
	d.register("twice", "twice", "99")
	r.pays("twice", "")
	api.SetIntent("twice", -1)
	api.SetIntent("much", 20, askedFor1234, `"actual_paid_amount":"100"`)
	api.SetIntent("held", 4)
	api.SetIntent("came", 4)
	old.ok("reconcile", "twice", "much", "held", "came")
	api.SetIntent("held", -1)
	r.expect("422 invalid_payload", r.paying("garbled", "amount_coins=lots"))
	old.ok("cases", "close", "--kind", "in_review", "--all", "--as", "refunded", "--yes")
	old.ok("reconcile", "held")
	for _, kind := range []string{"wrong_amount", "conflict", "overpaid", "funds_held", "quarantined"} {
		require.Contains(t, old.ok("cases", "close", "--kind", kind, "--all", "--as", "refunded", "--yes"), "closed as refunded")
	}
	d.register("came", "came", "12.34")
	r.pays("came", "")
	d.register("ignored", "ignored", "99")
	r.pays("ignored", "")
	old.ok("cases", "close", d.caseOf("wrong_amount", "ignored"), "--as", "ignored")
	r.stop(syscall.SIGTERM)
	d.pg.Run(t, `UPDATE allscale.payments SET received_at = '2025-11-10Z'; UPDATE allscale.cases SET opened_at = '2025-11-10Z'`)
	const untouched = `SELECT c::text FROM allscale.cases c UNION ALL SELECT concat(seq, id, data->>'match') FROM allscale.events ORDER BY 1`
	before := d.pg.Rows(t, untouched)

	d.ok("migrate")
	require.Equal(t, before, d.pg.Rows(t, untouched))
	require.Equal(t, []string{"came|f|12.34", "garbled|f|NULL", "held|f|12.34", "much|t|87.66", "twice|t|12.34"},
		d.pg.Rows(t, `SELECT checkout_intent_id, payment_seq IS NOT NULL, trim_scale(amount_coins) FROM allscale.refunds ORDER BY 1`))
	require.Equal(t, []string{"refunded,,default,,false,quarantined,1,", "refunded,,default,USDT,false,in_review,2,24.68",
		"refunded,,default,USDT,false,overpaid,1,87.66", "refunded,,default,USDT,false,wrong_amount,1,12.34"},
		matches(t, `(?m)^((?:refunded|open),.*?),,,,,2025`, d.ok("report", "--month", "2025-11", "--format", "csv")))
	require.NotContains(t, d.ok("report", "--since", "1d"), "Refunded")
	require.Contains(t, d.fails("refund", "1"), "nothing is left")
	d.withdrawn()
}

func TestUpgradeKeepsTheNewRulesUnderTheLastRelease(t *testing.T) {
	d := deployEmpty(t, withToken, withOperator, "ALLSCALE_API_RATE=1/h")
	old := d.asRelease(lastRelease)
	r := old.serve()
	d.ok("migrate")
	d.register("small", "A", "5")
	d.register("large", "A", "500")
	r.paysDollars("small", 5)
	r.paysDollars("large", 500)
	d.pg.Run(t, `SELECT allscale.decline_event(2, 'cancelled')`)
	d.cases("wrong_amount small", "declined large")
	asTheShop := header("Authorization", "Bearer "+apiToken)
	require.Contains(t, string(get(t, r.public+"/v1/checkouts/default/large", asTheShop).Body), `"paid":false`)
	require.Regexp(t, `\n2 .* declined `, old.ok("payments"))
	old.ok("cases", "close", "1", "--as", "refunded")
	old.ok("cases", "accept", "2")
	d.refunds("1 5")

	// A shop can tell that the release has not declined anything, though its answer is 404.
	reply := get(t, r.public+"/v1/events/3/decline", asTheShop, func(r *http.Request) { r.Method = http.MethodPost })
	require.NotEqual(t, "application/problem+json", reply.Header.Get("Content-Type"))

	// It cannot count the cases while one of a kind that it does not know is open.
	old.status(0, "No case is open")

	raceChangingOrders(d, d.serve(), d.serve(), r)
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
	migration := d.start("migrate")
	// It replaces the functions that this commit is running, and then waits for the commit's lock.
	d.pg.Await(t, "t", `SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory' AND query LIKE '%ordering_lock%'`)
	require.Equal(t, "t", d.pg.Text(t, `SELECT to_regproc('allscale.record_batch') IS NOT NULL`))
	release()
	require.Zero(t, migration.wait(), migration.text())
	require.Equal(t, "200 stored", <-answered)
	d.paymentEvents("a matched")
}
