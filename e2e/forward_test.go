package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func numbered(prefix string, count int) (ids []string) {
	for i := range count {
		ids = append(ids, fmt.Sprint(prefix, i))
	}
	return ids
}

func (s shell) awaitOutput(pattern string, args ...string) {
	s.t.Helper()
	testenv.Eventually(s.t, func(t require.TestingT) { require.Regexp(t, pattern, s.ok(args...)) })
}

func TestRefusedEventsAreParkedWhileOthersGoOn(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	s.answers(func(e event, w http.ResponseWriter, r *http.Request) int {
		if !strings.HasPrefix(e.Data.Order, "bad") {
			return http.StatusOK
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader([]int{http.StatusGone, http.StatusInternalServerError, http.StatusTemporaryRedirect}[e.Seq%3])
		_, password, _ := r.BasicAuth()
		fmt.Fprint(w, "no such\x00\x1b[2J order ", password, " ", r.URL.RawQuery, " ", r.Header.Get("Webhook-Signature"), strings.Repeat(" and so on", 1<<16))
		return 0
	})
	r := d.serve("FORWARD_URL="+strings.Replace(s.URL, "//", "//user:hush1@", 1)+"/?token=hush2", "FORWARD_SECRET="+forwardSecret)
	r.order(append(numbered("bad", 20), "good")...)
	s.has("good")
	d.awaitOutput(`(?s)20 being retried.*seq 1, payment.received.*HTTP \d+.*: no such.* order \[redacted\] \[redacted\] v1,\[redacted\] and so on`, "forward", "status")
	require.NotContains(t, d.ok("forward", "list"), "\x1b")
	require.Regexp(t, "warn .*refused events", d.with(s.settings()...).ok("doctor"))
	r.awaitMetric(`forward_parked{destination="default"}`, 20)
	require.Positive(t, r.metric(t, `forward_oldest_age_seconds{destination="default"}`))
	d.pg.Await(t, "t", `SELECT max(attempts) > 1 FROM allscale.parked_events`)

	d.ok("forward", "dismiss", "--all")
	d.ok("forward", "pause")
	d.pg.Await(t, "t", `SELECT holder IS NULL FROM allscale.destinations`)
	s.answers(nil)
	d.ok("forward", "resume")
	require.Contains(t, d.fails("forward", "retry", "2", "21"), "not parked")
	s.has("bad1", "good")
	d.awaitOutput(`(?s)up to date\n.*0 being retried, 19 dismissed`, "forward")
	require.Equal(t, 19, strings.Count(d.ok("forward", "list", "--dismissed"), " dismissed "))
}

func TestAShopThatWasAwayHearsOfEverything(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	link := testenv.NewProxy(t, s.Listener.Addr().String())
	link.Stop()
	d.shell = d.with("FORWARD_URL=http://"+link.Listen, "FORWARD_SECRET="+forwardSecret)
	require.Regexp(t, "warn +destination default .*cannot be reached", d.ok("doctor"))
	r := d.serve()
	orders := numbered("", 12)
	r.order(orders...)
	d.awaitOutput(`(?s)failing.*12 not yet tried.*0 being retried.*connection refused`, "forward", "status")
	r.awaitMetric(`forward_backlog{destination="default"}`, 12)

	// Then its proxy is back, and it is not.
	s.answers(func(event, http.ResponseWriter, *http.Request) int { return http.StatusBadGateway })
	link.Redirect(t, s.Listener.Addr().String())
	r.awaitMetric(`forward_parked{destination="default"}`, 12)
	s.answers(nil)
	s.has(orders...)
	r.awaitMetric(`forward_oldest_age_seconds{destination="default"}`, 0)

	asked := s.asked()
	require.Regexp(t, "ok +destination default .*no event was sent", d.ok("doctor"))
	require.Equal(t, asked, s.asked())
}

func TestRetryAfterIsHonoured(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	s.answers(func(_ event, w http.ResponseWriter, _ *http.Request) int {
		w.Header().Set("Retry-After", "7200")
		return http.StatusConflict
	})
	d.serve(s.settings()...).order("a")
	d.pg.Await(t, "1|t", `SELECT attempts, next_attempt_at > now() + '110 minutes' FROM allscale.parked_events`)
	s.answers(nil)
	d.ok("forward", "retry", "--all")
	s.has("a")
}

func TestEachDestinationGetsWhatItAsksForAtItsOwnPace(t *testing.T) {
	d := deploy(t, "STORES_FILE=stores.yaml", "DESTINATIONS_FILE=destinations.yaml", "FORWARD_CONCURRENCY=3", "FORWARD_TIMEOUT=2m")
	stuck := newShop(t)
	europe := newShop(t)
	payouts := newShop(t)
	warehouse := newShop(t)
	release := make(chan struct{})
	stuck.answers(func(_ event, _ http.ResponseWriter, r *http.Request) int {
		select {
		case <-release:
		case <-r.Context().Done():
		}
		return http.StatusOK
	})
	entry := func(name string, s *shop, more string) string {
		return fmt.Sprintf("  - {name: %s, url: %q, secret: %s, %s}\n", name, s.URL, forwardSecret, more)
	}
	d.write("stores.yaml", twoStores)
	d.write("secrets/warehouse", forwardSecret)
	d.write("destinations.yaml", strings.Replace(documented(t, "forwarding.md", "Destinations", "yaml"), "https://warehouse.example", warehouse.URL, 1)+
		entry("europe", europe, "stores: eu")+entry("payouts", payouts, "types: [payout.*]"))
	r := d.serve(stuck.settings()...)

	r.order("WH-1", "A", "B", "WH-2")
	r.expect("200 stored", as(r.payment("order_id=WH-3"), "st_key_eu", "st_hush_eu"))
	r.expect("200 stored", r.payout())
	warehouse.has("WH-1", "WH-2")
	europe.has("WH-3")
	payouts.has("")
	require.Equal(t, "key-of-the-gateway", warehouse.events()[0].header.Get("X-Api-Key"))
	d.pg.Await(t, "default|0\neurope|6\npayouts|6\nwarehouse|6", `SELECT name, cursor FROM allscale.destinations ORDER BY 1`)
	testenv.Eventually(t, func(t require.TestingT) { require.Equal(t, 3, stuck.asked()) })
	close(release)
	stuck.has("WH-1", "A", "B", "WH-2", "WH-3", "")
	require.Contains(t, d.fails("forward", "pause"), "default, europe, payouts, warehouse")
}

func TestAShopThatNeverAnswersIsAskedAgain(t *testing.T) {
	d := deploy(t, "FORWARD_TIMEOUT=1s")
	s := newShop(t)
	s.answers(func(_ event, _ http.ResponseWriter, r *http.Request) int { <-r.Context().Done(); return 0 })
	d.serve(s.settings()...).order("a")
	d.awaitOutput("parked .*no answer within 1s", "forward", "list")
	s.answers(nil)
	s.hasAll(d)
}

func TestDestinationsComeAndGoAndChangeTheirSecrets(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	r := d.serve()
	require.Contains(t, d.fails("forward", "status"), "nothing is forwarded")
	reloads := 0.0
	reload := func(settings ...string) {
		d.write(".env", strings.Join(settings, "\n"))
		reloads++
		r.awaitMetric(`reloads_total{result="ok"}`, reloads)
	}
	r.order("history")
	reload(s.settings()...)
	r.order("a")
	s.has("a")
	reload()
	r.order("b")

	fresh := strings.TrimSpace(d.ok("forward", "secret"))
	reload("FORWARD_URL="+s.URL, "FORWARD_SECRET="+fresh, "FORWARD_SECRET_PREVIOUS="+forwardSecret)
	s.has("a", "b")
	s.change(func() { s.secret = fresh })
	d.write(".env", "FORWARD_URL=shop.example/hush\nFORWARD_SECRET="+fresh)
	r.await("reload failed.*FORWARD_URL must be a URL")
	r.order("c")
	s.has("a", "b", "c")
}

func TestPauseAndReplay(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	r := d.serve(s.settings()...)
	r.order("a", "b")
	d.pg.Await(t, "2", `SELECT cursor FROM allscale.destinations`)
	d.ok("forward", "pause")
	d.pg.Await(t, "t", `SELECT holder IS NULL FROM allscale.destinations`)
	r.order("c")
	require.Regexp(t, `(?s)paused.*1 not yet tried`, d.ok("forward", "status"))
	require.Regexp(t, ` 3 .* c +waiting`, d.ok("forward", "list"))
	require.Contains(t, d.ok("forward", "replay", "--since", "1h"), "2 event(s)")
	s.has("a", "b")

	d.ok("forward", "resume")
	d.pg.Await(t, "3", `SELECT cursor FROM allscale.destinations`)
	s.has("a", "b", "c")
	require.Contains(t, d.ok("forward", "replay", "--after", "1", "--yes"), "2 event(s)")
	s.has("a", "b", "b", "c", "c")
	require.Equal(t, s.events()[1].raw, s.events()[2].raw)
}

func TestACursorExistsBeforeAnythingIsDrained(t *testing.T) {
	d := deploy(t)
	s := newShop(t)
	r := d.serve()
	r.order("history")
	r.stop(syscall.SIGTERM)
	link := testenv.NewProxy(t, d.pg.Addr)
	link.Stop()
	r = d.serve(append(s.settings(), "DATABASE_URL="+localdb.PostgresURL(link.Listen, d.pg.Name))...)
	r.expect(unavailable, r.payment("order_id=rescued"))
	link.Redirect(t, d.pg.Addr)
	r.eventually("200", r.payment("order_id=first"))
	d.drained()
	d.pg.Await(t, "3", `SELECT cursor FROM allscale.destinations`)
	require.Len(t, s.events(), 2)
}
