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
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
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
	require.Contains(t, s.fails("simulate", "review", intents["expired"]), "is expired")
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

// scene is one step of a rehearsal.
type scene struct {
	// does is an outcome, or a person's or the shop's action. says is a pattern for what simulate prints.
	does, says string
	// cases are all of the order's once the receiver has caught up, each as its kind and any resolution.
	cases string
}

// rehearsal is what happens to one order, and the events that its shop has in the end.
type rehearsal struct {
	scenes []scene
	events string

	order, checkout string
}

func rehearse(events string, scenes ...scene) *rehearsal {
	return &rehearsal{scenes: scenes, events: events}
}

func opening(outcome, kind string) scene { return scene{outcome, "will show it as " + kind, kind} }

func rehearsals() []*rehearsal {
	const (
		matched   = "payment.received matched"
		withdrawn = "payment.received matched withdrawn"
		twice     = "payment.received paid_twice"
		wrong     = "payment.received wrong_amount"
	)
	expires := scene{"expired", "receive checkout.expired", ""}
	fails := opening("failed", "funds_held")
	inReview := opening("review", "in_review")
	confirmedAfterAll := scene{"confirmed", `gets no other.*\(conflict\) will close by itself`, "conflict confirmed"}
	return []*rehearsal{
		rehearse(matched, scene{"denied-unconfirmed", "after 60 times RECONCILE_GRACE.*will show it as conflict", "conflict"}, confirmedAfterAll),
		rehearse(matched, opening("denied-unknown", "conflict"), confirmedAfterAll),
		rehearse(matched, opening("denied-expired", "conflict"), confirmedAfterAll),
		rehearse(matched, opening("denied-too-little", "conflict"), confirmedAfterAll),

		rehearse(wrong, opening("wrong-amount", "wrong_amount")),
		rehearse(matched+", "+twice, opening("paid-twice", "paid_twice")),
		rehearse("payment.received test_coins", opening("test-coins", "test_coins")),
		rehearse("payment.received unregistered", opening("unregistered", "unregistered")),
		rehearse(matched, opening("overpaid", "overpaid")),
		rehearse(matched, opening("conflict", "conflict")),
		rehearse(matched, opening("garbled", "quarantined")),
		rehearse("payment.received unregistered, payment.matched matched", scene{"registered-late", "receive payment.matched", ""}),

		rehearse(wrong+", "+matched, opening("cart-grew", "wrong_amount"), scene{"paid", "with match matched", "wrong_amount"}),
		rehearse(wrong, scene{"cart-shrank", "pays 500.00 USD.*will show it as wrong_amount", "wrong_amount"}),
		rehearse(withdrawn, opening("declined", "declined")),
		rehearse(withdrawn+", "+twice+", payment.matched matched",
			scene{"declined-first-of-two", "will show it as declined.*receive payment.matched", "paid_twice judged_again, declined"}),
		rehearse(withdrawn, scene{"refunded", "is now withdrawn", ""}),

		rehearse("checkout.expired, "+matched, expires, scene{"paid", "with match matched", ""}),
		rehearse("checkout.expired, "+matched, expires, scene{"paid-no-webhook", "Once the shop asks", ""}, scene{does: "GET"}),
		rehearse("checkout.failed, "+matched, fails, scene{"confirmed", `\(funds_held\) will close by itself`, "funds_held confirmed"}),
		rehearse("checkout.failed, "+matched, fails, scene{"paid", `\(funds_held\) stays open`, "funds_held"}),

		rehearse("checkout.in_review, "+matched, inReview, scene{"confirmed", `\(in_review\) will close by itself`, "in_review moved_on"}),
		rehearse("checkout.in_review, checkout.expired", inReview,
			scene{"expired", "will close by itself.*will show it as funds_held", "in_review moved_on, funds_held"}),
		rehearse("checkout.in_review, "+twice, inReview, scene{"close fulfilled", "", "in_review fulfilled"},
			scene{"confirmed", "with match paid_twice.*closed as fulfilled, and that decision holds[^\n]*\n$", "in_review fulfilled"}),
		rehearse("checkout.in_review, "+wrong, inReview, scene{"close refunded", "", "in_review refunded"},
			scene{"confirmed", "closed as refunded, and that decision holds.*will show it as wrong_amount", "in_review refunded, wrong_amount"}),
	}
}

func (r *rehearsal) play(d deployment, server *receiver, next scene) {
	d.t.Helper()
	switch action, resolution, _ := strings.Cut(next.does, " "); action {
	case "GET":
		require.Equal(d.t, "-5|NULL", d.pg.Text(d.t, `SELECT status, next_check_at FROM allscale.checkout_intents WHERE checkout_intent_id = $1`, r.checkout))
		server.call(http.StatusOK, "GET /v1/checkouts/default/"+r.checkout)
	case "close":
		d.ok("cases", "close", d.pg.Text(d.t, `SELECT id FROM allscale.cases WHERE order_id = $1`, r.order), "--as", resolution)
	default:
		said := d.ok(strings.Fields("simulate " + next.does + " " + r.checkout)...)
		require.Regexp(d.t, "(?s)"+next.says, said)
		if r.order == "" {
			r.order = matches(d.t, `for (order_\w+)`, said)[0]
		}
		// The last checkout that is named is the one to go on with.
		named := matches(d.t, `\b([0-9a-f]{24})\b`, said)
		r.checkout = named[len(named)-1]
	}
}

// All rehearsals take each step together, so that their waits overlap.
func TestEachSituationCanBeRehearsed(t *testing.T) {
	pg := testenv.NewMigrated(t)
	d := deployment{pg: pg, shell: devShell(t, withToken, "DATABASE_URL="+pg.URL(), "RECONCILE_GRACE=100ms", "ALLSCALE_API_RATE=off")}
	dev := d.start("dev")
	dev.await("Ctrl-C")
	all := rehearsals()
	awaitCases := func(r *rehearsal, want string) {
		// A quarantined request's case closes once its payment is recovered, and a late registration may miss so short a grace time.
		pg.Await(t, want, `
			SELECT coalesce(string_agg(concat_ws(' ', kind, CASE WHEN kind <> 'quarantined' THEN resolution END), ', ' ORDER BY id), '')
			FROM allscale.cases WHERE order_id = $1 AND (kind, resolution) IS DISTINCT FROM ('unregistered', 'judged_again')`, r.order)
	}
	for step := range 3 {
		going := slices.DeleteFunc(slices.Clone(all), func(r *rehearsal) bool { return len(r.scenes) <= step })
		for _, r := range going {
			r.play(d, listening(dev), r.scenes[step])
		}
		for _, r := range going {
			awaitCases(r, r.scenes[step].cases)
		}
	}

	pg.Await(t, "0", `SELECT count(*) FROM allscale.checkout_intents WHERE status = 20 AND end_reason IS NULL`)
	for _, r := range all {
		// The receiver may ask the API in the instant before the webhook of denied-expired comes.
		pg.Await(t, r.events, `
			SELECT string_agg(concat_ws(' ', type, data ->> 'match', CASE WHEN (data ->> 'withdrawn')::boolean AND data ->> 'match' = 'matched' THEN 'withdrawn' END), ', ' ORDER BY seq)
			FROM allscale.feed WHERE order_id = $1 AND NOT (type = 'checkout.expired' AND $2)`, r.order, r.scenes[0].does == "denied-expired")
		awaitCases(r, r.scenes[len(r.scenes)-1].cases)
	}

	require.Contains(t, d.fails("simulate", "unregistered", all[0].checkout), "leave the checkout out")
	require.Contains(t, d.fails("simulate", "confirmed"), "give the checkout")
	require.Contains(t, d.fails("simulate", "paid", all[0].checkout), "is confirmed")
	require.Contains(t, d.fails("simulate", "paid", "none"), "no such checkout")
	help := d.ok("simulate", "--help")
	for _, outcome := range standin.Outcomes {
		require.Regexp(t, `\s`+outcome.Name+`[,.]`, help)
	}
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
