//go:build slow

package e2e

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func refusesConnections(t require.TestingT, addr string) {
	conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", addr)
	if err == nil {
		_ = conn.Close()
	}
	require.Error(t, err, addr)
}

func TestTheFirstFiveMinutes(t *testing.T) {
	s := devShell(t)
	require.Contains(t, s.fails("payments"), "`receiver dev` is not running")
	p := s.start("dev")
	found := p.await(`(?s)Webhook URL +(\S+).*psql (postgres://\S+@(\S+)/\S+).*stored in Postgres: seq 1,.*Ctrl-C`)
	webhookURL := found[0]
	databaseURL := found[1]
	postgresAddr := found[2]
	require.Contains(t, s.fails("dev"), "already running")

	require.Contains(t, s.ok("send", "--set", "amount_coins=25.50", "--set", "order_id=1001", "--set", `extra_obj={"a":[1,2]}`), "200 stored")
	for refusal, want := range map[string]string{"replayed": "409 nonce_replayed", "stale": "401 timestamp_out_of_range", "wrong-secret": "401 signature_mismatch"} {
		require.Contains(t, s.ok("send", "--show", refusal), want)
	}
	require.Contains(t, s.ok("send", "--claim-link", "--url", webhookURL), "200 stored")
	require.Contains(t, s.fails("send", "--set", "amount_coins=lots"), "422 invalid_payload")
	require.Regexp(t, `25\.50 +USDT .* 1001 +intent_test_`, s.ok("payments", "--order", "1001"))
	require.Contains(t, s.ok("doctor"), "no eviction")
	require.Contains(t, s.ok("doctor", "--api"), "AllScale accepts")
	require.Contains(t, s.fails("reconcile", "x"), "the stand-in has no such checkout")

	conn, err := pgx.Connect(t.Context(), databaseURL)
	require.NoError(t, err)
	var extra string
	require.NoError(t, conn.QueryRow(t.Context(), `SELECT extra_obj::text FROM allscale.payments WHERE order_id = '1001'`).Scan(&extra))
	require.Equal(t, `{"a": [1, 2]}`, extra)
	require.NoError(t, conn.Close(t.Context()))

	instance, err := os.ReadFile(s.dir + "/.receiver/running.json")
	require.NoError(t, err)
	require.Zero(t, p.stop(syscall.SIGINT))
	refusesConnections(t, postgresAddr)
	refusesConnections(t, string(regexp.MustCompile(`redis://([\d.:]+)`).FindSubmatch(instance)[1]))

	again := s.start("dev")
	again.await("Ctrl-C")
	require.Regexp(t, `^\{"id":"\w+","seq":1,[^\n]*"match":"matched"`, s.ok("events", "--format", "jsonl"))
	require.Equal(t, 3, strings.Count(s.ok("payments"), "USDT"), "the data is kept, and there is no second sample")
	if runtime.GOOS == "linux" {
		postgresAddr = again.await(`psql postgres://\S+@(\S+)/`)[0]
		again.stop(syscall.SIGKILL)
		testenv.Eventually(t, func(t require.TestingT) { refusesConnections(t, postgresAddr) })
		require.Contains(t, s.fails("payments"), "not running")
	}
}

func TestDevUsesWhatItIsGivenAndRunsWithoutRedis(t *testing.T) {
	s := devShell(t)
	pg := testenv.NewDatabase(t)
	p := s.with("PATH=", "ALLSCALE_API_KEY="+apiKey, "ALLSCALE_API_SECRET="+apiSecret,
		"DATABASE_URL=postgres://postgres:hush@"+pg.Addr+"/"+pg.Name).start("dev")
	p.await(`(?s)Redis is not installed, so nonce checks and the rescue stream are off.*Ctrl-C`)
	require.Equal(t, "0", pg.Text(t, `SELECT count(*) FROM allscale.payments`), "real credentials get no sample")

	require.NotContains(t, p.text(), "ALLSCALE_BASE_URL")
	require.Contains(t, s.fails("simulate", "paid"), "no stand-in")

	r := listening(p)
	w := r.payment()
	r.expect("200 stored", w)
	r.expect("200 duplicate", w)
	require.Contains(t, s.ok("send"), "200 stored")
	require.Zero(t, p.stop(syscall.SIGHUP))
}

func TestSimulatingEveryOutcome(t *testing.T) {
	s := devShell(t, "RECONCILE_GRACE=1s", "ALLSCALE_SIGNED_RESPONSES=true")
	shop := newShop(t)
	s = s.with("LISTEN_ADDR=", "FORWARD_URL="+shop.URL)
	// Ports of its own, as if 8080 and 8082 had been taken.
	ports := [2]int{}
	for i := range ports {
		var err error
		ports[i], err = localdb.FreePort(t.Context(), 0)
		require.NoError(t, err)
	}
	s.write(".receiver/dev.json", fmt.Sprintf(`{"public_port":%d,"stand_in_port":%d}`, ports[0], ports[1]))
	const banner = `(?s)(Webhook URL +\S+).*?(ALLSCALE_BASE_URL=.*FORWARD_SECRET=(\S+)).*Ctrl-C`
	p := s.start("dev")
	printed := p.await(banner)
	shop.change(func() { shop.secret = printed[2] })
	s.ok("healthcheck")

	intents := map[string]string{}
	for _, outcome := range []string{"paid", "paid-no-webhook", "paid-other-coin", "paid-twice", "underpaid", "rejected", "expired", "review"} {
		said := s.ok("simulate", outcome)
		intents[outcome] = matches(t, `Checkout (\w+) is`, said)[0]
		order := matches(t, `for (order_\w+)`, said)[0]
		promised := matches(t, `receive ([\w.]+(, with match \w+)?)`, said)
		require.Equal(t, map[string][]string{
			"paid": {"payment.received, with match matched"}, "paid-no-webhook": {"payment.received"},
			"paid-other-coin": {"payment.received, with match matched"},
			"paid-twice":      {"payment.received, with match matched", "payment.received, with match paid_twice"},
			"underpaid":       {"checkout.underpaid"}, "rejected": {"checkout.rejected"}, "expired": {"checkout.expired"}, "review": {"checkout.in_review"},
		}[outcome], promised)
		testenv.Eventually(t, func(t require.TestingT) {
			got := slices.DeleteFunc(shop.events(), func(e event) bool { return e.Data.Order != order })
			require.Len(t, got, len(promised))
			for i, e := range got {
				require.Contains(t, e.Type+", with match "+e.Data.Match, promised[i])
			}
		})
	}
	require.Regexp(t, `"source":"api".*"test":true,"match":"matched"`, s.ok("events", "--json", "--intent", intents["paid-no-webhook"]))
	require.Contains(t, s.fails("simulate", "paid", intents["expired"]), "is expired")
	require.Contains(t, s.ok("payments", "--checkout", intents["paid-other-coin"]), "USDC")
	require.Contains(t, s.fails("simulate", "payed"), "paid-twice")

	// The lines are pasted into a .env that dev reads too, and it is restarted.
	require.Zero(t, p.stop(syscall.SIGINT))
	s.write(".env", printed[1])
	p = s.start("dev")
	require.Equal(t, printed, p.await(banner))
	require.Contains(t, s.ok("simulate", "paid", intents["review"]), "match matched")

	s.write(".env", "ALLSCALE_API_KEY="+apiKey+"\nALLSCALE_API_SECRET="+apiSecret)
	p.await("reload failed.*restart it")
	require.Contains(t, s.fails("send"), "restart it")
}

func TestEachKindOfCaseCanBeRehearsed(t *testing.T) {
	s := devShell(t, "RECONCILE_GRACE=1s")
	s.start("dev").await("Ctrl-C")
	for outcome, kind := range map[string]string{
		"wrong-amount": "wrong_amount", "paid-twice": "paid_twice", "test-coins": "test_coins", "unregistered": "unregistered", "overpaid": "overpaid",
		"failed": "funds_held", "review": "in_review", "conflict": "conflict", "garbled": "quarantined",
	} {
		said := s.ok("simulate", outcome)
		require.Contains(t, said, "will show it as "+kind)
		order := matches(t, `for (order_\w+)`, said)[0]
		testenv.Eventually(t, func(t require.TestingT) { require.Contains(t, s.ok("cases", "--kind", kind), order) })
	}
	require.Len(t, matches(t, `(?m)^(Case) `, s.ok("cases", "--all")), 9, "each causes its own and no other")

	intent := matches(t, `Checkout (\w+) is`, s.ok("simulate", "registered-late"))[0]
	testenv.Eventually(t, func(t require.TestingT) { require.Contains(t, s.ok("events", "--intent", intent), "payment.matched") })
	require.Contains(t, s.fails("simulate", "unregistered", intent), "leave the checkout out")
}

func TestOnceDevIsReadyItsCommandsWork(t *testing.T) {
	pg := testenv.NewDatabase(t)
	port, err := localdb.FreePort(t.Context(), 0)
	require.NoError(t, err)
	s := devShell(t)
	// Holds dev up at its sample payment, as a busy machine would.
	s.with("DATABASE_URL=" + pg.URL()).ok("migrate")
	_, release := deployment{shell: s, pg: pg}.blockWrites()
	defer release()
	p := s.with("DATABASE_URL="+pg.URL(), fmt.Sprint("LISTEN_ADDR=127.0.0.1:", port)).start("dev")
	listening(p).awaitReady(http.StatusOK)
	s.ok("payments")
}
