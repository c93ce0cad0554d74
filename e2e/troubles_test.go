//go:build slow

package e2e

// Messages are at least ten seconds apart, so a test that waits for a second one takes real time.

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestReplicasTellEachCaseOnceAndABurstTogether(t *testing.T) {
	p := newPhone(t)
	d := deploy(t, p.notify(), "RECEIVER_NAME=Coffee shop", "CONSOLE_URL=https://console.example/")
	r := d.serve()
	other := d.serve()
	d.register("a", "A-1001", "99")
	r.pays("a", "user_name=Zoë user_id=zoe tx_from=0xzoe")
	const first = `^Coffee shop: a case needs you\n\nOrder A-1001: 12.34 USD was paid, and 99.00 USD was expected.\n86.66 USD is missing. .*\nhttps://console.example/cases/1$`
	p.hears(first)

	d.pg.Run(t, `
		SELECT allscale.open_case(CASE WHEN n % 4 = 0 THEN 'overpaid' ELSE 'in_review' END, n::text, 'default', 'B-' || n, 'b' || n) FROM generate_series(1, 40) n`)
	p.hears(first, `^Coffee shop: 40 cases need you\n\n• 10 overpaid\n• 30 in review\n\nOrder B-1: .*Order B-3: .*And 37 more.\nhttps://console.example/cases$`)
	d.pg.Await(t, "t|t", `SELECT bool_and(told AND logged), (SELECT held_until <= now() FROM allscale.notices) FROM allscale.cases`)
	r.stop(syscall.SIGTERM)
	other.stop(syscall.SIGTERM)
	require.Len(t, p.messages(), 2)
	require.Equal(t, 41, strings.Count(r.text()+other.text(), "a case needs a person"))
	require.Equal(t, "t", d.pg.Text(t, `SELECT (told #>> '{sent,1}')::timestamptz - (told #>> '{sent,0}')::timestamptz >= '10 s' FROM allscale.notices`))
}

func TestAMessageThatHangsOrFailsHoldsUpNothingAndIsNotLost(t *testing.T) {
	p := newPhone(t)
	s := newShop(t)
	d := deploy(t, append(s.settings(), "NOTIFY_URL_FILE=notify")...)
	d.write("notify", p.notify())
	p.status.Store(hangs)
	r := d.serve()
	d.register("a", "a", "99")
	r.order("a")
	testenv.Eventually(t, func(t require.TestingT) { require.Positive(t, p.asked.Load()) })
	r.order("b")
	s.has("a", "b")
	r.stop(syscall.SIGTERM)

	p.status.Store(http.StatusNotFound)
	d.serve()
	d.status(2, `Messages to NOTIFY_URL fail +receiver doctor --notify\n +\(it answered HTTP 404\)`)
	mended := newPhone(t)
	d.write("notify", mended.notify())
	mended.hears(`Order a: .*On the server: receiver cases show 1$`)
	d.ok("cases", "close", "1", "--as", "ignored")
	d.status(0, "All is well")
}

func TestAnOutageOfPostgresIsToldAndSoIsItsEnd(t *testing.T) {
	p := newPhone(t)
	d := deploy(t, p.notify(), soon)
	r, proxy := throughProxy(t, d)
	proxy.Stop()
	r.expect(unavailable, r.payment())
	p.hearsOf(`Postgres is away.\nStart it.* do not restart or flush`)
	p.hearsOf(`1 rescued webhook waiting`)
	d.with(noPostgres).status(2, "Postgres is away.*1 rescued webhook")
	r.awaitText("/", "Needs attention .*Postgres is away")

	proxy.Redirect(t, d.pg.Addr)
	p.hearsOf(`Postgres is back`)
	p.hearsOf(`The rescued webhooks are stored`)
	d.status(0, "All is well")
}

func TestCasesAndTheShopAreToldWhileRedisIsAway(t *testing.T) {
	p := newPhone(t)
	s := newShop(t)
	s.answers(func(_ event, w http.ResponseWriter, _ *http.Request) int {
		http.Error(w, "no customer Zoë", http.StatusInternalServerError)
		return 0
	})
	d := deploy(t, append(s.settings(), p.notify(), soon)...)
	r := d.serve("REDIS_URL=redis://127.0.0.1:1")
	d.register("a", "a", "99")
	r.order("a")
	for _, told := range []string{"Redis is away", "1 event undelivered to the shop.\nThe shop refuses", "Order a: "} {
		p.hearsOf(told)
	}
	d.status(2, "Redis is away") // though it answers here
	s.answers(nil)
	p.hearsOf("The shop has caught up")
	require.NotContains(t, fmt.Sprint(p.messages()), "Zoë")
}

func TestRefusedCredentialsAreTold(t *testing.T) {
	p := newPhone(t)
	d, api := deployWithAPI(t, p.notify(), soon)
	d.shell = d.with("ALLSCALE_SIGNED_RESPONSES=false", "ALLSCALE_API_SECRET=", "ALLSCALE_API_SECRET_FILE=secret")
	d.write("secret", "st_wrong_"+hush)
	d.serve()
	api.SetIntent("a", 1)
	d.watch("a")
	p.hears("AllScale refuses the credentials of store default.*doctor --api")
	d.status(2, "AllScale refuses")
	d.write("secret", apiSecret)
	p.hears("refuses", "no longer refuses store default")
}

func TestForgeriesCauseOneMessageInOurOwnWordsAndNoneBesideRealWebhooks(t *testing.T) {
	p := newPhone(t)
	d := deploy(t, p.notify(), soon)
	r := d.serve()
	forge := func() {
		r.expect("401 signature_mismatch", sample.New(r.public+webhookPath, set(t, sample.Payment(), "webhook_id=EVIL", "order_id=EVIL"), secret.New("EVIL"), secret.New("guess")))
	}
	// A case is the clock here: by the time that it is told, the forgeries would have been.
	d.register("a", "a", "99")
	r.order("a")
	testenv.Eventually(t, func(c require.TestingT) {
		forge()
		r.pays("a"+sample.RandomHex(4), "")
		require.NotEmpty(c, p.messages())
	})
	forge()
	p.hears("^[^\n]*: a case needs you\n")

	testenv.Eventually(t, func(c require.TestingT) {
		forge()
		require.Len(c, p.messages(), 2)
	})
	p.hears("a case", "Webhooks fail their signature check, and none passes")
	require.NotContains(t, fmt.Sprint(p.messages()), "EVIL")
}
