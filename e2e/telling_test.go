package e2e

import (
	"encoding/json"
	"io"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const soon = "NOTIFY_AFTER=1s"

// status waits until the command exits so, and says this.
func (s shell) status(code int, pattern string) {
	s.t.Helper()
	testenv.Eventually(s.t, func(t require.TestingT) {
		p := s.start("status")
		require.Equal(t, code, p.wait(), p.text())
		require.Regexp(t, "(?s)"+pattern, p.text())
	})
}

func TestStatusSaysWhetherAPersonIsNeeded(t *testing.T) {
	d := deployEmpty(t)
	// As from another machine, which has no secret of the receiver's.
	elsewhere := newShell(t, "DATABASE_URL="+d.pg.URL())
	elsewhere.status(1, "receiver migrate")
	newShell(t).status(1, "DATABASE_URL is not set")
	elsewhere.with(noPostgres).status(2, `!  Postgres is away.*Not seen from here:\n +Cases`)
	d.ok("migrate")
	d.with("REDIS_URL=what").status(1, "REDIS_URL")
	elsewhere.status(0, "none has reported.*REDIS_URL is not set here")

	s := newShop(t)
	s.answers(func(event, http.ResponseWriter, *http.Request) int { return http.StatusBadGateway })
	r := d.serve(s.settings()...)
	d.status(0, "^All is well.*A receiver is running.*Redis answers")
	d.register("a", "A-1", "99")
	r.pays("a", "")
	r.expect("422 invalid_payload", r.paying("b", "amount_coins=lots"))
	elsewhere.status(2, `1 with a wrong amount.*receiver cases --kind wrong_amount.*1 quarantined.*1 event undelivered to the shop.*receiver forward status`)
	r.awaitMetric(`cases_open{kind="wrong_amount"}`, 1)
	r.await(`WARN.*a case needs a person.*"case":1,"kind":"wrong_amount".*"order_id":"A-1"`)
	for _, released := range []string{"doctor", "forward status", "quarantine list"} {
		d.ok(strings.Fields(released)...)
	}

	var status struct {
		OK       bool
		Concerns []struct{ What, Advice string }
	}
	p := d.start("status", "--json")
	require.Equal(t, 2, p.wait())
	require.NoError(t, json.Unmarshal([]byte(p.stdout.String()), &status))
	require.Len(t, status.Concerns, 3)
	for _, c := range status.Concerns {
		require.Contains(t, r.page(t, "/"), c.What+" "+c.Advice)
	}

	s.answers(nil)
	d.ok("cases", "close", "1", "2", "--as", "ignored")
	d.status(0, "No case is open. The shop is getting its events")
	r.awaitMetric(`cases_open{kind="wrong_amount"}`, 0)
	r.stop(syscall.SIGTERM)
	elsewhere.status(2, "No receiver is running")
}

func TestEmail(t *testing.T) {
	addr, inbox := newMailServer(t)
	d := deploy(t, "NOTIFY_URL=smtp://ana:"+hush+"@"+addr+"/?from=receiver@shop.example&to=ana@shop.example", "RECEIVER_NAME=Café")
	next := func() (subject, body string, headers []string) {
		testenv.Eventually(t, func(t require.TestingT) { require.NotEmpty(t, inbox) })
		message := <-inbox
		subject, err := new(mime.WordDecoder).DecodeHeader(message.Header.Get("Subject"))
		require.NoError(t, err)
		text, _ := io.ReadAll(message.Body)
		return subject, string(text), slices.Sorted(maps.Keys(message.Header))
	}
	require.Contains(t, d.ok("doctor", "--notify"), "a test message was sent")
	subject, _, usualHeaders := next()
	require.Equal(t, "Café: a test", subject)

	r := d.serve()
	d.register("a", "A-1\r\nBcc: x@evil.example\r\n.\r\n", "99")
	r.pays("a", "")
	subject, body, headers := next()
	require.Equal(t, "Café: a case needs you", subject)
	require.Contains(t, body, "\nOrder A-1??Bcc： x＠evil．example??.??: 12.34 USD was paid")
	require.Equal(t, usualHeaders, headers)
}

func TestABadWayToTellStopsTheStart(t *testing.T) {
	d := deploy(t)
	for _, setting := range []string{
		"NOTIFY_URL=chat.example/" + hush, "NOTIFY_URL=https:/" + hush, "NOTIFY_URL=smtp://u:" + hush + "@127.0.0.1:1", "NOTIFY_URL_FILE=absent",
		"HEARTBEAT_URL=ntfy://" + hush, "NOTIFY_AFTER=0s", "CONSOLE_URL=https://u:" + hush + "@console.example", "RECEIVER_NAME=a\nb", "RECEIVER_NAME=Caf\xe9",
	} {
		name, _, _ := strings.Cut(setting, "=")
		require.Contains(t, d.with(setting).fails("serve"), name)
		require.Contains(t, d.with(setting).fails("doctor"), name)
	}
	require.Regexp(t, "FAIL +NOTIFY_URL +it is not set", d.fails("doctor", "--notify"))
	for _, dead := range []string{"http://127.0.0.1:1/" + hush, "smtp://u:" + hush + "@127.0.0.1:1/?from=a@shop.example&to=b@shop.example"} {
		require.Regexp(t, "FAIL +NOTIFY_URL .*the connection was refused", d.with("NOTIFY_URL="+dead).fails("doctor", "--notify"))
	}
}

func TestTheHeartbeatWaitsUntilAWebhookWouldBeKept(t *testing.T) {
	p := newPhone(t)
	d := deploy(t, p.notify(), soon, "HEARTBEAT_URL_FILE=heartbeat", "REDIS_URL=none")
	d.write("heartbeat", p.heartbeat())
	proxy := testenv.NewProxy(t, d.pg.Addr)
	proxy.Stop()
	d.serve("DATABASE_URL=" + localdb.PostgresURL(proxy.Listen, d.pg.Name))
	p.hears("Postgres is away.*Webhooks may be lost")
	require.Zero(t, p.beats.Load())
	proxy.Redirect(t, d.pg.Addr)
	testenv.Eventually(t, func(t require.TestingT) { require.EqualValues(t, 1, p.beats.Load()) })

	d.write("heartbeat", "http://127.0.0.1:1/"+hush)
	d.status(2, `Calls to HEARTBEAT_URL fail\n +\(the connection was refused\)`)
}
