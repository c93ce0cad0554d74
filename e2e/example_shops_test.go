//go:build examples

package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// exampleKind is one of the examples. Those that only handle events get their orders from the Go shop.
type exampleKind struct {
	name        string
	start       func(s shell, testCoins bool) *process
	takesOrders bool
	isPushed    bool
}

var (
	goShop      = exampleKind{name: "Go", start: goExample(goShopBinary), takesOrders: true, isPushed: true}
	expressShop = exampleKind{name: "Express", start: scriptExample("shop-node", "node", "--import", "tsx", "express.ts"), takesOrders: true, isPushed: true}
	nextShop    = exampleKind{name: "Next.js", start: scriptExample("shop-node", "node", "--import", "tsx", "next/serve.ts"), takesOrders: true, isPushed: true}
	pythonShop  = exampleKind{name: "Python", start: scriptExample("shop-python", "python3", "-B", "shop.py"), isPushed: true}
	sqlShop     = exampleKind{name: "SQL", start: goExample(fulfilBinary)}

	sellingShops = []exampleKind{goShop, expressShop, nextShop}
	pushedShops  = []exampleKind{goShop, expressShop, nextShop, pythonShop}
	allShops     = []exampleKind{goShop, expressShop, nextShop, pythonShop, sqlShop}
)

func goExample(binary func(*testing.T) string) func(shell, bool) *process {
	return func(s shell, testCoins bool) *process {
		s.binary = binary(s.t)
		return s.start(fmt.Sprint("-test=", testCoins))
	}
}

func scriptExample(folder, interpreter string, args ...string) func(shell, bool) *process {
	return func(s shell, testCoins bool) *process {
		s.binary = interpreter
		s.dir = "../examples/" + folder
		if testCoins {
			s = s.with("TEST_COINS=yes")
		}
		return s.start(args...)
	}
}

// exampleShop is a running example, with a receiver and a stand-in for AllScale of its own.
type exampleShop struct {
	deployment
	kind      exampleKind
	testCoins bool
	receiver  *receiver
	settings  shell    // the example's
	handler   *process // of events
	front     string   // where a customer orders
	eventsURL string

	toShop, toReceiver *relay
	// whileCreating runs once, while AllScale is making the next checkout.
	whileCreating atomic.Pointer[func()]
}

// inTestShops runs a story in each of these examples, set to take test coins, which are what the stand-in pays.
func inTestShops(t *testing.T, kinds []exampleKind, story func(*exampleShop)) {
	t.Helper()
	inShops(t, kinds, true, story)
}

func inShops(t *testing.T, kinds []exampleKind, testCoins bool, story func(*exampleShop)) {
	t.Helper()
	t.Parallel()
	for _, kind := range kinds {
		t.Run(kind.name, func(t *testing.T) {
			if kind.name == pythonShop.name {
				skipWithoutPythonLibraries(t)
			}
			story(startExample(t, kind, testCoins))
		})
	}
}

func skipWithoutPythonLibraries(t *testing.T) {
	t.Helper()
	s := newShell(t)
	s.binary = "python3"
	if s.start("-c", "import standardwebhooks, psycopg").wait() != 0 {
		t.Skip("NOT RUN: `pip install standardwebhooks 'psycopg[binary]'` to run the Python handler")
	}
}

func startExample(t *testing.T, kind exampleKind, testCoins bool) *exampleShop {
	t.Helper()
	s := &exampleShop{deployment: deploy(t, withToken), kind: kind, testCoins: testCoins, toShop: newRelay(t), toReceiver: newRelay(t)}
	s.settings = newShell(t, withToken, "FORWARD_SECRET="+forwardSecret, "RECEIVER_URL="+s.toReceiver.URL,
		"SHOP_DATABASE_URL="+s.pg.URL(), "SHOP_URL=http://shop.test", "PORT=0")
	const address = `listening on (\S+)\n`
	if !kind.takesOrders {
		s.front = goShop.start(s.settings, testCoins).await(address)[0]
	}
	s.handler = kind.start(s.settings, testCoins)

	settings := []string{"ALLSCALE_BASE_URL=" + s.serveStandIn(), "ALLSCALE_API_RATE=off"}
	if kind.isPushed {
		origin := s.handler.await(address)[0]
		s.eventsURL = origin + "/events"
		s.toShop.leadTo(origin)
		settings = append(settings, "FORWARD_URL="+s.toShop.URL+"/events", "FORWARD_SECRET="+forwardSecret)
		if kind.takesOrders {
			s.front = origin
		}
	} else {
		s.handler.await("listening for events")
	}
	s.shell = s.with(settings...)
	s.receiver = s.serve()
	s.toReceiver.leadTo(s.receiver.public)
	return s
}

func (s *exampleShop) serveStandIn() (address string) {
	allScale := &standin.Server{
		Key: apiKey, Secret: apiSecret,
		Deliver: func(ctx context.Context, body []byte) error {
			reply, err := s.receiver.webhook(webhookPath, body).Send(ctx)
			assert.Equal(s.t, "200 stored", summary(reply))
			return err
		},
		Tamper: func(r *http.Request, _ *standin.Reply) {
			if r.Method != http.MethodPost {
				return
			}
			if meanwhile := s.whileCreating.Swap(nil); meanwhile != nil {
				(*meanwhile)()
			}
		},
	}
	server := httptest.NewServer(allScale.Handler())
	s.t.Cleanup(server.Close)
	return server.URL
}

// relay stands between the shop and the receiver, so that a test can lose or change what passes.
type relay struct {
	*httptest.Server
	target atomic.Pointer[url.URL]
	fault  atomic.Pointer[relayFault]
	faults atomic.Int64 // requests that the fault has dealt with
}

type relayFault func(w http.ResponseWriter, r *http.Request, onward http.Handler)

func newRelay(t *testing.T) *relay {
	t.Helper()
	r := &relay{}
	onward := &httputil.ReverseProxy{Rewrite: func(request *httputil.ProxyRequest) { request.SetURL(r.target.Load()) }}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if fault := r.fault.Load(); fault != nil {
			(*fault)(w, request, onward)
			r.faults.Add(1)
		} else {
			onward.ServeHTTP(w, request)
		}
	}))
	t.Cleanup(r.Close)
	return r
}

func (r *relay) leadTo(address string) {
	target, _ := url.Parse(address)
	r.target.Store(target)
}

func (r *relay) failWith(fault relayFault) { r.fault.Store(&fault) }

func (r *relay) mend() { r.fault.Store(nil) }

func answerInstead(status int, contentType, body string) relayFault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Location", "/readyz") // which answers 200 to whoever follows a redirect
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

var unreachable = answerInstead(http.StatusBadGateway, "text/plain", "away")

// whileAway keeps events from the example until meanwhile has returned. It then gets them as they are by then.
func (s *exampleShop) whileAway(meanwhile func()) {
	s.t.Helper()
	if !s.kind.isPushed {
		s.handler.stop(syscall.SIGTERM)
		meanwhile()
		s.handler = s.kind.start(s.settings, s.testCoins)
		return
	}
	s.toShop.failWith(unreachable)
	meanwhile()
	// An attempt that is under way may have been read before. Once one more has failed, the next is read afresh.
	failed := s.toShop.faults.Load()
	testenv.Eventually(s.t, func(t require.TestingT) { require.Greater(t, s.toShop.faults.Load(), failed) })
	s.toShop.mend()
}

func postForm(t require.TestingT, address, form string) sample.Reply {
	return get(t, address, func(r *http.Request) { r.Method = http.MethodPost },
		withBody([]byte(form)), header("Content-Type", "application/x-www-form-urlencoded"))
}

// submits a form of the shop, and returns where the customer is sent.
func (s *exampleShop) submits(path, form string) string {
	s.t.Helper()
	reply := postForm(s.t, s.front+path, form)
	require.Equal(s.t, http.StatusSeeOther, reply.Status, "%s: %s", path, reply.Body)
	return reply.Header.Get("Location")
}

// buys makes an order, at 5.00 USD a bag.
func (s *exampleShop) buys(bags int) (order, checkoutURL string) {
	s.t.Helper()
	formKey := rand.Text()
	checkoutURL = s.submits("/buy", fmt.Sprintf("form_key=%s&bags=%d", formKey, bags))
	return s.pg.Text(s.t, `SELECT id FROM shop.orders WHERE form_key = $1`, formKey), checkoutURL
}

func (s *exampleShop) changesCart(order string, bags int) {
	s.t.Helper()
	s.submits("/orders/"+order+"/cart", fmt.Sprint("bags=", bags))
}

func (s *exampleShop) checksOut(order string) (checkoutURL string) {
	s.t.Helper()
	return s.submits("/orders/"+order+"/pay", "")
}

// checkoutFromElsewhere is a checkout in test coins, which the shop did not make.
func (s *exampleShop) checkoutFromElsewhere(order, dollars string) (checkoutURL string) {
	s.t.Helper()
	return s.receiver.create(http.StatusCreated, fmt.Sprintf(`{"order_id":%q,"price":{"amount":%q,"currency":"USD"},"test":true}`, order, dollars)).URL
}

// ends presses a button of the stand-in's page, and returns where the payer is sent.
func (s *exampleShop) ends(checkoutURL, outcome string) string {
	s.t.Helper()
	reply := postForm(s.t, checkoutURL, "outcome="+outcome)
	require.Equal(s.t, http.StatusSeeOther, reply.Status, string(reply.Body))
	return reply.Header.Get("Location")
}

func (s *exampleShop) pays(checkoutURL string) {
	s.t.Helper()
	s.ends(checkoutURL, "paid")
}

func idOf(checkoutURL string) string { return path.Base(checkoutURL) }

// catchUp waits until the example has handled every event, and its declines have taken effect.
func (s *exampleShop) catchUp() {
	s.t.Helper()
	cursor := `SELECT cursor FROM allscale.destinations`
	if !s.kind.isPushed {
		cursor = `SELECT seq FROM shop.cursor`
	}
	s.pg.Await(s.t, "t|0|0", `
		SELECT (`+cursor+`) >= (SELECT max(seq) FROM allscale.events),
		       (SELECT count(*) FROM allscale.parked_events), (SELECT count(*) FROM allscale.new_declines)`)
}

// endsWith checks, once the example has caught up, the bags of each shipment and the kind of each open case.
func (s *exampleShop) endsWith(shipped, openCases string) {
	s.t.Helper()
	s.catchUp()
	require.Equal(s.t, shipped, strings.Join(s.pg.Rows(s.t, `SELECT bags FROM shop.shipments ORDER BY id`), " "), "bags shipped")
	require.Equal(s.t, openCases, strings.Join(s.pg.Rows(s.t, `SELECT kind FROM allscale.cases WHERE closed_at IS NULL ORDER BY id`), " "), "open cases")
}

// replay has the example read every event again.
func (s *exampleShop) replay() {
	s.t.Helper()
	s.catchUp()
	handled := func() int { return strings.Count(s.handler.text(), ", order ") }
	events := len(s.pg.Rows(s.t, `SELECT seq FROM allscale.events`))
	testenv.Eventually(s.t, func(t require.TestingT) { require.GreaterOrEqual(t, handled(), events) })
	before := handled()
	if s.kind.isPushed {
		s.ok("forward", "replay", "--after", "0", "--yes")
	} else {
		s.pg.Run(s.t, `UPDATE shop.cursor SET seq = 0`)
	}
	testenv.Eventually(s.t, func(t require.TestingT) { require.GreaterOrEqual(t, handled(), before+events) })
}

// firstEvent is the first event's body, as it would be sent now.
func (s *exampleShop) firstEvent() []byte {
	s.t.Helper()
	return []byte(s.pg.Text(s.t, `SELECT to_json(e) FROM allscale.events e ORDER BY seq LIMIT 1`))
}

// deliver sends an event straight to the example, signed with this secret, and returns the status.
func (s *exampleShop) deliver(body []byte, secret string) int {
	s.t.Helper()
	signer, err := standardwebhooks.NewWebhook(secret)
	require.NoError(s.t, err)
	now := time.Now()
	signature, err := signer.Sign("evt", now, body)
	require.NoError(s.t, err)
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodPost, s.eventsURL, bytes.NewReader(body))
	require.NoError(s.t, err)
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "Webhook-Id": {"evt"}, "Webhook-Timestamp": {fmt.Sprint(now.Unix())}, "Webhook-Signature": {signature},
	}
	reply, err := sample.Do(request)
	if err != nil {
		return 0 // to hang up is to refuse, too
	}
	return reply.Status
}

func (s *exampleShop) pageSays(order, status string) {
	s.t.Helper()
	require.Contains(s.t, string(get(s.t, s.front+"/orders/"+order).Body), status)
}
