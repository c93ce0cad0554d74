package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

func chunked(r *http.Request) { r.ContentLength = -1 }

// padded is a payment of exactly size bytes.
func (r *receiver) padded(size int) sample.Webhook {
	body := sample.Payment()
	return r.webhook(webhookPath, append(body, bytes.Repeat([]byte(" "), size-len(body))...))
}

// stall sends the start of a request, and no more.
func (r *receiver) stall(w sample.Webhook, withheld int) net.Conn {
	r.t.Helper()
	request, err := w.Request(r.t.Context())
	require.NoError(r.t, err)
	request.Header.Set("Expect", "100-continue")
	var wire bytes.Buffer
	require.NoError(r.t, request.Write(&wire))
	conn, err := new(net.Dialer).DialContext(r.t.Context(), "tcp", r.addr)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(r.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, _ = conn.Write(wire.Bytes()[:wire.Len()-withheld]) // a refusal may close it first
	return conn
}

func TestSizeLimits(t *testing.T) {
	r := deploy(t, "MAX_BODY_BYTES=64KiB").serve()
	r.expect("200 stored", r.padded(64<<10))
	r.expect("200 stored", r.padded(64<<10), chunked)
	r.expect("200 stored", r.payment(), chunked)
	r.expect("413 body_too_large", r.padded(64<<10+1))
	r.expect("413 body_too_large", r.padded(64<<10+1), chunked)

	answer, _ := io.ReadAll(r.stall(r.padded(1<<20), 1<<20))
	require.Contains(t, string(answer), "body_too_large", "refused on its length alone")

	r.expect("431 ", r.payment(), header("X-Padding", strings.Repeat("x", 32<<10)))
	longest := r.payment("webhook_id=" + strings.Repeat("i", 255))
	tooLong := r.payment("webhook_id=" + strings.Repeat("i", 256))
	longest.Stamp.Nonce = strings.Repeat("n", 255)
	r.expect("200 stored", longest)
	for name, value := range map[string]string{"X-Webhook-Id": tooLong.Stamp.ID, "X-Webhook-Nonce": tooLong.Stamp.ID} {
		require.Contains(t, r.expect("401 missing_header", r.payment(), header(name, value)).Error.Message, name+" is longer than 255 bytes")
	}

	odd := r.payment()
	odd.Stamp.ID = "caf\xe9"
	odd.Stamp.Nonce = "\xff"
	r.expect("422 invalid_payload", odd)
}

func TestAllowlist(t *testing.T) {
	d := deploy(t, "ALLOWED_CIDRS=203.0.113.0/24, 2001:db8::/32")
	direct := d.serve()
	reply := direct.expect("403 ip_not_allowed", direct.payment(), header("X-Forwarded-For", "203.0.113.9"))
	require.Equal(t, 30001, reply.Code)
	direct.awaitReady(http.StatusOK)

	proxied := d.serve("TRUSTED_PROXIES=127.0.0.1,10.0.0.0/8")
	for forwarded, want := range map[string]string{
		"203.0.113.9:4711, 10.0.0.1": "200 stored", "[2001:db8::9]:4711": "200 stored",
		"203.0.113.9, 198.51.100.1": "403 ip_not_allowed", "203.0.113.9, junk": "403 ip_not_allowed", "": "403 ip_not_allowed",
	} {
		proxied.expect(want, proxied.payment(), header("X-Forwarded-For", forwarded))
	}
}

func TestAFloodOfBadRequestsCostsNothing(t *testing.T) {
	d := deploy(t, "RATE_LIMIT=2/h")
	r := d.serve()
	const each = 200
	start := time.Now()
	for i := range each {
		r.expect("401 signature_mismatch", as(r.payment(), apiKey, "st_guess"))
		r.expect("401 signature_mismatch", as(r.payment(), fmt.Sprint("st_key_", i), "st_guess"))
		r.expect("404 not_found", r.webhook(fmt.Sprint("/scan/", i), nil))
	}
	require.Empty(t, d.nonces())
	require.Zero(t, d.rescueDepth(t))
	require.Equal(t, "0", d.pg.Text(t, `SELECT count(*) FROM allscale.deliveries`))
	require.NotRegexp(t, "st_key_|scan", string(get(t, r.admin+"/metrics").Body))

	good := r.payment()
	r.logLine(r.expect("200 stored", good))
	require.LessOrEqual(t, float64(strings.Count(r.text(), `"WARN"`)), 100+5*time.Since(start).Seconds())

	for range 10 {
		r.expect("409 nonce_replayed", good)
	}
	r.expect("200 stored", r.payment())
}

func TestTheRateLimitIsPerStoreAndDropsNothing(t *testing.T) {
	d := deploy(t, "RATE_LIMIT=1/h", "STORES_FILE=stores.yaml")
	d.write("stores.yaml", twoStores)
	r := d.serve()
	first := r.payment()
	other := as(r.payment(), "st_key_us", "st_hush_us")
	limited := r.payment()
	r.expect("200 stored", first)
	r.expect("200 stored", other)
	reply := r.expect("429 rate_limited", limited)
	require.Equal(t, 40001, reply.Code)
	require.NotEmpty(t, reply.Header.Get("Retry-After"))
	d.stored(first, other, limited)

	r = d.serve("REDIS_URL=none")
	r.expect("200 stored", r.payment())
	r.expect("429 rate_limited", r.payment())
	require.Contains(t, d.ok("quarantine", "list"), "rate_limited")
}
