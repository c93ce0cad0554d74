package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const (
	webhookPath = "/webhooks/allscale"
	payoutPath  = webhookPath + "/claim-links/default"
	unavailable = "503 storage_unavailable"
	noPostgres  = "DATABASE_URL=postgres://postgres@127.0.0.1:1/none"
)

// deployment is the settings of a receiver, and the servers that they name.
type deployment struct {
	shell
	pg    testenv.Database
	redis testenv.Redis
}

// deploy uses the shared servers, and makes the test parallel. Its database has today's schema.
func deploy(t *testing.T, env ...string) deployment {
	t.Helper()
	t.Parallel()
	return deployOn(t, testenv.NewMigrated(t), testenv.NewRedis(t), env...)
}

// deployEmpty is deploy on a database that has no schema yet.
func deployEmpty(t *testing.T, env ...string) deployment {
	t.Helper()
	t.Parallel()
	return deployOn(t, testenv.NewDatabase(t), testenv.NewRedis(t), env...)
}

func deployOn(t *testing.T, pg testenv.Database, redis testenv.Redis, env ...string) deployment {
	t.Helper()
	return deployment{pg: pg, redis: redis, shell: newShell(t,
		"DATABASE_URL="+pg.URL(), "REDIS_URL="+redis.URL, "ALLSCALE_API_KEY="+apiKey, "ALLSCALE_API_SECRET="+apiSecret,
		"LISTEN_ADDR=127.0.0.1:0", "ADMIN_ADDR=127.0.0.1:0", "DRAIN_TIME=0s", "ALLSCALE_BASE_URL=http://127.0.0.1:1",
	).with(env...)}
}

// as is the database's URL for another role.
func (d deployment) as(role string) string {
	return "postgres://" + role + "@" + d.pg.Addr + "/" + d.pg.Name
}

// stored waits until exactly these webhooks are payments, in this order.
func (d deployment) stored(webhooks ...sample.Webhook) {
	d.t.Helper()
	var ids []string
	for _, w := range webhooks {
		ids = append(ids, w.Stamp.ID)
	}
	d.pg.Await(d.t, strings.Join(ids, "\n"), `SELECT webhook_id FROM allscale.payments ORDER BY seq`)
}

func (d deployment) rescueDepth(t require.TestingT) int64 {
	depth, err := d.redis.XLen(context.Background(), rescue.StreamKey).Result()
	require.NoError(t, err)
	return depth
}

func (d deployment) drained() {
	d.t.Helper()
	testenv.Eventually(d.t, func(t require.TestingT) { require.Zero(t, d.rescueDepth(t)) })
}

// dropSchema tries again if it loses a deadlock with a replica's background work.
func (d deployment) dropSchema() {
	d.t.Helper()
	testenv.Eventually(d.t, func(t require.TestingT) {
		_, err := d.pg.Exec(context.Background(), `DROP SCHEMA allscale CASCADE`)
		require.NoError(t, err)
	})
}

// blockWrites holds up every new payment until release is called. It takes no
// lock, since a wait for one has a time limit.
func (d deployment) blockWrites() (awaitWriter, release func()) {
	d.t.Helper()
	d.pg.Run(d.t, `
		CREATE TABLE gate AS SELECT true AS shut;
		CREATE FUNCTION wait_at_gate() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN WHILE (SELECT shut FROM gate) LOOP PERFORM pg_sleep(0.02); END LOOP; RETURN NEW; END $$;
		CREATE TRIGGER gate BEFORE INSERT ON allscale.payments FOR EACH ROW WHEN (NEW.seq > 0) EXECUTE FUNCTION wait_at_gate()`)
	release = func() { _, _ = d.pg.Exec(context.Background(), `UPDATE gate SET shut = false`) }
	d.t.Cleanup(release)
	return func() {
		d.pg.Await(d.t, "t", `SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`)
	}, release
}

// disconnect ends the receivers' sessions, and whatever they are doing.
func (d deployment) disconnect() {
	d.t.Helper()
	d.pg.Run(d.t, `SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'allscale-receiver'`)
}

func (d deployment) nonces() []string {
	return d.redis.Keys(context.Background(), "allscale:nonce:*").Val()
}

type receiver struct {
	*process
	addr, public, admin string
}

// serve starts a receiver in the test's process, unless the shell or the flag -receiver names a binary.
func (s shell) serve(env ...string) *receiver {
	s.t.Helper()
	if s.binary != "" || *otherBuild != "" {
		return s.spawn(env...)
	}
	return listening(s.with(env...).serveInProcess())
}

// spawn starts a receiver as a process of its own, which has the program's own time-outs.
func (s shell) spawn(env ...string) *receiver {
	s.t.Helper()
	return listening(s.with(env...).start("serve"))
}

func listening(p *process) *receiver {
	p.t.Helper()
	addrs := p.await(`listening"?[ ,]"?addr"?[:=]"?([^" ]+)"?[ ,]"?admin_addr"?[:=]"?([^" ]+)`)
	local := strings.NewReplacer("[::]", "127.0.0.1", "0.0.0.0", "127.0.0.1").Replace
	return &receiver{process: p, addr: local(addrs[0]), public: "http://" + local(addrs[0]), admin: "http://" + local(addrs[1])}
}

func throughProxy(t *testing.T, d deployment) (*receiver, *testenv.Proxy) {
	t.Helper()
	proxy := testenv.NewProxy(t, d.pg.Addr)
	return d.serve("DATABASE_URL=" + localdb.PostgresURL(proxy.Listen, d.pg.Name)), proxy
}

func set(t *testing.T, body []byte, changes ...string) []byte {
	t.Helper()
	for _, change := range changes {
		field, value, _ := strings.Cut(change, "=")
		var err error
		body, err = sample.Set(body, field, value)
		require.NoError(t, err)
	}
	return body
}

// payment is a new signed sample, with field=value changes.
func (r *receiver) payment(changes ...string) sample.Webhook {
	return r.webhook(webhookPath, set(r.t, sample.Payment(), changes...))
}

func (r *receiver) payout() sample.Webhook {
	return r.webhook(payoutPath, sample.ClaimLink())
}

func transactionOf(w sample.Webhook) string {
	return payload.Decode(payload.KindPayment, w.Stamp.ID, w.Body).Payment.TransactionID
}

func (r *receiver) webhook(path string, body []byte) sample.Webhook {
	return sample.New(r.public+path, body, secret.New(apiKey), secret.New(apiSecret))
}

// resent is the same event signed afresh, with any changes.
func (r *receiver) resent(w sample.Webhook, changes ...string) sample.Webhook {
	target, _ := url.Parse(w.URL)
	return r.webhook(target.RequestURI(), set(r.t, w.Body, changes...))
}

func summary(reply sample.Reply) string { return fmt.Sprint(reply.Status, " ", reply.Outcome()) }

// expect sends a webhook, altered after signing if so wished, and checks its answer.
func (r *receiver) expect(want string, w sample.Webhook, alter ...func(*http.Request)) sample.Reply {
	r.t.Helper()
	request, err := w.Request(r.t.Context())
	require.NoError(r.t, err)
	for _, change := range alter {
		change(request)
	}
	reply, err := sample.Do(request)
	require.NoError(r.t, err)
	require.Equal(r.t, want, summary(reply), string(reply.Body))
	return reply
}

// eventually sends the same request until it gets the wanted answer.
func (r *receiver) eventually(want string, w sample.Webhook) {
	r.t.Helper()
	testenv.Eventually(r.t, func(t require.TestingT) {
		reply, err := w.Send(context.Background())
		require.NoError(t, err)
		require.Regexp(t, want, summary(reply))
	})
}

// inBackground gives the answer, or the error's text.
func inBackground(ctx context.Context, w sample.Webhook) <-chan string {
	answered := make(chan string, 1)
	go func() {
		if reply, err := w.Send(ctx); err != nil {
			answered <- err.Error()
		} else {
			answered <- summary(reply)
		}
	}()
	return answered
}

func header(name, value string) func(*http.Request) {
	return func(r *http.Request) { r.Header.Set(name, value) }
}

// sentTo changes the request line, as a proxy would.
func sentTo(target string) func(*http.Request) {
	return func(r *http.Request) { r.URL.Opaque, r.URL.RawQuery, _ = strings.Cut(target, "?") }
}

func withBody(body []byte) func(*http.Request) {
	return func(r *http.Request) {
		r.Body = io.NopCloser(bytes.NewReader(body))
		r.ContentLength = int64(len(body))
		r.GetBody = nil
	}
}

func get(t require.TestingT, url string, alter ...func(*http.Request)) sample.Reply {
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, url, nil)
	require.NoError(t, err)
	for _, change := range alter {
		change(request)
	}
	reply, err := sample.Do(request)
	require.NoError(t, err)
	return reply
}

func (r *receiver) awaitReady(status int) {
	r.t.Helper()
	testenv.Eventually(r.t, func(t require.TestingT) { require.Equal(t, status, get(t, r.public+"/readyz").Status) })
}

func (r *receiver) metric(t require.TestingT, series string) float64 {
	match := regexp.MustCompile(`(?m)^allscale_` + regexp.QuoteMeta(series) + ` (.*)$`).FindSubmatch(get(t, r.admin+"/metrics").Body)
	require.NotNil(t, match, series)
	value, err := strconv.ParseFloat(string(match[1]), 64)
	require.NoError(t, err)
	return value
}

func (r *receiver) awaitMetric(series string, want float64) {
	r.t.Helper()
	testenv.Eventually(r.t, func(t require.TestingT) { require.Equal(t, want, r.metric(t, series), series) })
}

func (r *receiver) awaitPage(path, text string) {
	r.t.Helper()
	testenv.Eventually(r.t, func(t require.TestingT) { require.Contains(t, string(get(t, r.admin+path).Body), text) })
}

// logLine waits for the line of a request.
func (r *receiver) logLine(reply sample.Reply) string {
	r.t.Helper()
	return r.await(`(.*` + reply.RequestID + `.*)\n`)[0]
}
