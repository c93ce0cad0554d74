package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
)

func TestMisspeltSettingsAreNamed(t *testing.T) {
	d := deploy(t)
	d.write(".env", "ALLOWED_CIDR=10.0.0.0/8\nPOSTGRES_URL=postgres://u:hush@db/shop\nALLSCALE_SECRET=st_hush\nMAIL_FROM=a")
	d.run("serve").await("WARN.*ALLOWED_CIDR is not a setting.*ALLOWED_CIDRS")
	report := d.ok("doctor")
	require.Regexp(t, "warn .*did you mean ALLOWED_CIDRS", report)
	require.NotRegexp(t, "all are valid|MAIL_FROM|POSTGRES_URL", report)
	for _, command := range []string{"serve", "doctor"} {
		require.Regexp(t, "(?s)found ALLSCALE_SECRET.*found POSTGRES_URL", d.with("DATABASE_URL=", "ALLSCALE_API_SECRET=").fails(command))
	}
}

func TestListsWarnOfWhatTheyLeaveOut(t *testing.T) {
	d := deploy(t)
	d.fill(66)
	run := func(args string) string {
		p := d.start(strings.Fields(args)...)
		require.Zero(t, p.wait(), p.text())
		return p.text()
	}
	require.Regexp(t, `(?s)\n64,.*\n66,.*--first`, run("payments --after 1 --limit 3 --format CSV"))
	require.Regexp(t, `^seq.*\n2,.*\n3,.*\n4,.*\n$`, run("payments list --after 1 --first 3 --format csv"))
	require.Regexp(t, `no .*store.*S0.*s0, s1`, run("payments --store S0 --json"))
	require.Equal(t, run("payments --json --since yesterday"), run("payments --format json"))
	require.Equal(t, "[]\n", run("events --json --until 2020-01"))
}

func TestSendDoesWhatWasMeant(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	send := func(args ...string) string {
		p := d.start(append([]string{"send", "--force", "--url", r.public + webhookPath}, args...)...)
		p.wait()
		return p.text()
	}
	require.NotContains(t, send("--set", "checkout_intent_id=7", "--set", "extra_obj.cart.items=5", "--set", "amount_coins=25.5"), "Warning")
	send("--set", "Amount_Cents=999", "--set", "checkout_intent_id=8", "--set", "currency=44")
	send("--set", "amount_cents=null", "--set", "amount_coins=3", "--set", "checkout_intent_id=9")
	require.Equal(t, `7|2550|USD|25.5|{"items": 5}`+"\n8|999|EUR|9.990000|NULL\n9|NULL|NULL|3|NULL",
		d.pg.Text(t, `SELECT checkout_intent_id, amount_cents, currency_symbol, amount_coins, extra_obj->'cart' FROM allscale.payments ORDER BY seq`))
	require.Contains(t, send("--set", "amount=99"), "did you mean amount_cents or amount_coins?")
	require.Contains(t, send("--set", "oder_id=1"), "did you mean order_id?")
	require.Regexp(t, `(?s)200 stored.*Warning: .*chain_id`, send("--set", "chain_id=polygon"))

	for body, want := range map[string]string{
		"\xff\xfe{\x00}\x00": "UTF-16", "{\n  \"a\": 1,\n}": "line 2, column 9: a comma before", "{\n'a': 1}": "line 2, column 1", "[]": "must start with {", "": "empty",
	} {
		d.write("body.json", body)
		require.Contains(t, send("--file", "body.json"), want)
		require.Contains(t, send("--file", "body.json", "--set", "order_id=1"), want)
	}
}

func TestReconcileReadsAnExport(t *testing.T) {
	d, api := deployWithAPI(t)
	statuses := []int{1, 2, 3, 4, 5, 10, 20, -1, -2, -3, -4, -5}
	export := "Orders;;\n\nCustomer;Checkout intent ID\n"
	for i, status := range statuses {
		api.SetIntent(fmt.Sprintf("i%02d", i), status)
		export += fmt.Sprintf("A Customer;i%02d\n", i)
	}
	last := make(chan struct{})
	api.Tamper(func(call int, _ *allscaletest.Reply) { // the first is answered last
		if call == 1 {
			<-last
		} else if call == len(statuses) {
			close(last)
		}
	})
	d.write("orders.csv", export)
	printed := matches(t, `(?m)^(i\d+: .*)$`, d.ok("reconcile", "orders.csv"))
	for i, row := range d.pg.Rows(t, `SELECT checkout_intent_id || ': .* ' || status_name || '$' FROM allscale.checkout_intents ORDER BY 1`) {
		require.Regexp(t, row, printed[i])
	}
	require.Contains(t, d.fails("reconcile", "absent.txt"), "no such file")
	require.Len(t, api.Calls(), len(statuses))
}

func TestPostgresOwnRefusalComesFirst(t *testing.T) {
	d := deploy(t)
	nobody := d.with("DATABASE_URL=postgres://nobody:hush@" + d.pg.Addr + "/" + d.pg.Name)
	for _, command := range []string{"serve", "payments", "migrate", "doctor"} {
		said := nobody.fails(command)
		cause := strings.Index(said, "does not exist")
		require.Positive(t, cause, said)
		require.NotContains(t, said[:cause], "TLS")
	}
}
