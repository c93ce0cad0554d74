package e2e

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

var (
	fulfilBinary = built("../examples/fulfil")
	goShopBinary = built("../examples/shop-go")
)

// shopSettings are those that dev, running in this shell, has written for a shop.
func shopSettings(s shell) []string {
	s.t.Helper()
	settings, err := os.ReadFile(s.dir + "/.receiver/shop.env")
	require.NoError(s.t, err)
	return strings.Fields(string(settings))
}

func TestAnAppWithTheReaderRoleFulfilsOrdersOnce(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	grants, err := os.ReadFile("../examples/reader-role.sql")
	require.NoError(t, err)
	role := "shop_" + d.pg.Name
	d.pg.Run(t, `CREATE ROLE `+role+` LOGIN; GRANT CREATE ON DATABASE `+d.pg.Name+` TO `+role+`; GRANT USAGE ON SCHEMA allscale TO `+role)
	appURL := d.as(role)
	conn, err := pgx.Connect(t.Context(), appURL)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	try := func(sql string) error { _, err := conn.Exec(t.Context(), sql); return err }

	const watch = `SELECT allscale.watch_intent('default', 'i')`
	require.ErrorContains(t, try(watch), "permission denied")
	d.pg.Run(t, strings.ReplaceAll(string(grants), "shop_app", role))
	require.NoError(t, try(watch+`; TABLE allscale.events; TABLE allscale.payments; TABLE allscale.checkout_intents; TABLE allscale.claim_link_events; TABLE allscale.cases`))
	for _, forbidden := range []string{
		`INSERT INTO allscale.payments DEFAULT VALUES`, `UPDATE allscale.payments SET amount_coins = 1`, `DELETE FROM allscale.payments`,
		`UPDATE allscale.checkout_intents SET status = 20`, `SELECT allscale.record('{}')`, `TABLE allscale.deliveries`,
		`UPDATE allscale.registrations SET amount = 0`, `SELECT allscale.match_payment(1)`, `TABLE allscale.destinations`,
		`UPDATE allscale.cases SET closed_at = now()`, `SELECT allscale.decide_case(1, 'accepted', NULL, 'me', NULL, 0, 0)`, `SELECT allscale.ignore_cases('{}')`,
		`SELECT allscale.apply_decision(1, 'accepted', NULL, 'me', NULL)`, `SELECT allscale.record_batch('{}', 0, 0)`, `SELECT allscale.draw_seq()`,
		`SELECT allscale.choose_checkout('default', '', 'A', 1, 'USD', false, 'i', '')`, `SELECT allscale.claim_orders('{}')`,
	} {
		require.ErrorContains(t, try(forbidden), "permission denied", forbidden)
	}

	app := d.with("DATABASE_URL=" + appURL)
	require.NoError(t, try(`SELECT allscale.expect_payment('default', id, id, amount, 'USD') FROM (VALUES ('a', 12.34), ('b', 12.34), ('c', 99)) o (id, amount)`))
	r.order("a", "c")
	for _, list := range []string{"payments", "events", "intents", "payouts", "payments --match matched", "cases", "report --since 1d"} {
		app.ok(strings.Fields(list)...)
	}

	require.NoError(t, try(orders.Schema+`
		INSERT INTO shop.orders (id, bags, asked, cancelled) VALUES ('a', 1, 12.34, false), ('b', 2, 12.34, true), ('c', 3, 99, false)`))
	const shipped = `SELECT string_agg(order_id, ' ' ORDER BY id) FROM shop.shipments`
	const cursor = `SELECT seq FROM shop.cursor`
	app.binary = fulfilBinary(t)
	doomed := app.start()
	d.pg.Await(t, "a", shipped)
	doomed.stop(syscall.SIGKILL)

	// Until it may decline, it gets no further than the event for the cancelled order.
	r.order("a", "b")
	app.start().await("permission denied for function decline_event")
	require.Equal(t, "3", d.pg.Text(t, cursor))
	d.pg.Run(t, `GRANT EXECUTE ON FUNCTION allscale.decline_event TO `+role)
	app.start()
	d.cases("wrong_amount c", "paid_twice a", "declined b")

	// This one sends no notification, so only polling can find it.
	d.pg.Run(t, `INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol) VALUES ('default', 'e', 1, 'USDT')`)
	d.pg.Await(t, "5", cursor)
	d.ok("cases", "accept", "1")
	d.pg.Await(t, "a c", shipped)
}

func TestDoctorGivesThePolicyThatRowLevelSecurityNeeds(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	role := "shop_" + d.pg.Name
	r.expect("200 stored", r.payment())
	d.pg.Run(t, `CREATE ROLE `+role+` LOGIN; GRANT USAGE ON SCHEMA allscale TO `+role+`; GRANT SELECT ON allscale.payments TO `+role+`;
		ALTER TABLE allscale.payments ENABLE ROW LEVEL SECURITY`)
	seen := func() string {
		return testenv.PostgresTool(t, "psql", d.as(role), "-Atc", `SELECT count(*) FROM allscale.payments`)
	}
	require.Equal(t, "0\n", seen())

	d.pg.Run(t, matches(t, `warn .*row-level security.*(CREATE POLICY .*;)`, d.ok("doctor"))[0])
	require.Equal(t, "1\n", seen())
	require.NotContains(t, d.ok("doctor"), "row-level")
}

func TestTestCoinsAreMarkedAndTotalledApart(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	r.expect("200 stored", r.payment("amount_coins=1000"))
	r.expect("200 stored", r.payment("amount_coins=7", "chain_id=137"))

	d.pg.Await(t, "1|7", `SELECT payments, amount_coins FROM allscale.payment_totals WHERE last_seq = 2`)
	require.Regexp(t, `(?s)1 in 30 days.*>7\.00 <span>USDT</span></p>.*>1,000\.00 <span>USDT</span> <span class="tag wait">test coins`, string(get(t, r.admin).Body))
	require.Equal(t, 1, strings.Count(string(get(t, r.admin+"/payments").Body), "test coins"))
	require.Contains(t, string(get(t, r.admin+"/payments/1").Body), "worth nothing")
	require.Regexp(t, `1000 +USDT \(test\) .*\n.* 7 +USDT +12`, d.ok("payments"))
	require.Regexp(t, `"test":true.*\n.*"test":false`, d.ok("payments", "--format", "jsonl"))
}

func TestAReaderIsConfinedByAViewAndNotByAPolicy(t *testing.T) {
	d := deploy(t, "STORES_FILE=stores.yaml")
	d.write("stores.yaml", twoStores)
	r := d.serve()
	r.order("theirs")
	r.expect("200 stored", as(r.payment(), "st_key_eu", "st_hush_eu"))
	role := "eu_" + d.pg.Name
	d.pg.Run(t, `CREATE ROLE `+role+` LOGIN; GRANT SELECT ON allscale.events TO `+role+`; ALTER TABLE allscale.payments ENABLE ROW LEVEL SECURITY`)
	require.Regexp(t, "warn .*row-level security does not apply to allscale.events.*"+role, d.ok("doctor"))

	d.pg.Run(t, strings.ReplaceAll(documented(t, "tables.md", "A reader for one store", "sql"), "eu_shop", role))
	require.Equal(t, "eu\n", testenv.PostgresTool(t, "psql", d.as(role), "-Atc", `SELECT store FROM eu_events`))
	require.NotContains(t, d.ok("doctor"), "row-level")
}
