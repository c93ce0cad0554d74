//go:build slow

package e2e

// What only a real process shows: signals, its environment and its standard error.

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestWhilePostgresIsDownRequestsAreRescued(t *testing.T) {
	t.Parallel()
	postgres, pg := testenv.OwnPostgres(t)
	postgres.Stop()
	d := deployOn(t, pg, testenv.NewRedis(t), "RESCUE_MAX_ENTRIES=3")
	doomed := d.spawn() // it starts without Postgres, and before any migration
	doomed.awaitReady(http.StatusOK)

	before := time.Now()
	first := doomed.payment()
	retried := doomed.payment()
	link := doomed.webhook(webhookPath+"/claim-links/default", sample.ClaimLink())
	for _, w := range []sample.Webhook{first, retried, retried, link} {
		require.NotEmpty(t, doomed.expect(unavailable, w).Header.Get("Retry-After"))
	}
	after := time.Now()
	doomed.awaitMetric("rescue_depth", 3)
	testenv.Eventually(t, func(t require.TestingT) { require.Positive(t, doomed.metric(t, "rescue_oldest_age_seconds")) })

	// At the cap nothing can keep a webhook, and the log says how to get it back.
	doomed.awaitReady(http.StatusServiceUnavailable)
	require.Regexp(t, `"ERROR".*NOT KEPT.*intent_lost`, doomed.logLine(doomed.expect(unavailable, doomed.payment("all_scale_checkout_intent_id=intent_lost"))))
	doomed.awaitMetric("unkept_requests_total", 1)

	doomed.stop(syscall.SIGKILL)
	r := d.spawn()
	postgres.Restart(t)
	d.drained()
	d.stored(first, retried)
	require.Equal(t, "3", pg.Text(t, `SELECT count(*) FROM allscale.deliveries WHERE received_at BETWEEN $1 AND $2`, before, after))
	require.Equal(t, "1", pg.Text(t, `SELECT count(*) FROM allscale.claim_link_events`))

	retried.URL = r.public + webhookPath
	r.expect("200 duplicate", retried) // its 503 gave the nonce back
}

func TestSIGTERMFailsReadinessFirstAndFinishesRequests(t *testing.T) {
	d := deploy(t)
	draining := d.spawn("DRAIN_TIME=1h")
	draining.signal(syscall.SIGTERM)
	draining.awaitReady(http.StatusServiceUnavailable)
	require.Equal(t, http.StatusOK, get(t, draining.public+"/healthz").Status)
	draining.expect("200 stored", draining.payment())
	require.Equal(t, -1, draining.stop(syscall.SIGTERM), "a second signal ends it at once")

	r := d.spawn()
	awaitWriter, release := d.blockWrites()
	answered := inBackground(t.Context(), r.payment())
	awaitWriter()
	r.signal(syscall.SIGTERM)
	r.await("shutting down")
	release()
	require.Equal(t, "200 stored", <-answered)
	require.Zero(t, r.wait())
}

func TestATryThatDiedAfterItsClaimIsProcessed(t *testing.T) {
	d := deploy(t)
	doomed := d.spawn()
	awaitWriter, release := d.blockWrites()
	w := doomed.payment()
	answered := inBackground(t.Context(), w)
	awaitWriter()
	doomed.stop(syscall.SIGKILL)
	require.NotContains(t, <-answered, "200 ")
	d.disconnect()
	release()

	r := d.spawn()
	// A retry may keep its nonce and renew its timestamp.
	w.URL = r.public + webhookPath
	w.Stamp.Time = w.Stamp.Time.Add(time.Minute)
	r.expect("200 stored", w)
	r.expect("409 nonce_replayed", w)
	d.stored(w)
}

func TestWebhooksGoOnWhateverBecomesOfTheLog(t *testing.T) {
	for _, closed := range []bool{true, false} {
		t.Run(fmt.Sprint("closed=", closed), func(t *testing.T) {
			d := deploy(t)
			reader, writer, err := os.Pipe()
			require.NoError(t, err)
			defer reader.Close()
			d.log = writer
			p := d.start("serve")
			require.NoError(t, writer.Close())
			lines := bufio.NewScanner(reader)
			for !p.stderr.contains("listening") && lines.Scan() {
				fmt.Fprintln(&p.stderr, lines.Text())
			}
			r := listening(p)
			if closed {
				require.NoError(t, reader.Close())
			}

			// Each of these lines is as long as a line can be.
			for sent := 0; r.metric(t, "log_lines_dropped_total") == 0; sent++ {
				require.Less(t, sent, 200)
				var answers []<-chan string
				for range 50 {
					answers = append(answers, inBackground(t.Context(), r.payment("webhook_id="+strings.Repeat(`\`, 220)+rand.Text())))
				}
				for _, answer := range answers {
					require.Equal(t, "200 stored", <-answer)
				}
			}
			r.expect("200 stored", r.payment())
			require.Zero(t, r.stop(syscall.SIGTERM))
		})
	}
}

func TestSecretsReloadAsKubernetesSwapsThem(t *testing.T) {
	d := deploy(t, "ALLSCALE_API_SECRET=", "ALLSCALE_API_SECRET_FILE=secret", "STORES_FILE=stores.yaml")
	version := 0
	// The kubelet writes a new folder, and renames a link to it over ..data.
	mount := func(secret, stores string) {
		version++
		folder := fmt.Sprint("..", version)
		d.write(folder+"/secret", secret)
		d.write(folder+"/stores.yaml", stores)
		require.NoError(t, os.Symlink(folder, d.dir+"/..new"))
		require.NoError(t, os.Rename(d.dir+"/..new", d.dir+"/..data"))
	}
	mount(apiSecret, twoStores)
	for _, name := range []string{"secret", "stores.yaml"} {
		require.NoError(t, os.Symlink("..data/"+name, filepath.Join(d.dir, name)))
	}
	r := d.spawn()
	r.expect("200 stored", r.payment())

	mount("st_hush_new\r\n", twoStores+"  - {name: asia, api_key: st_key_asia, api_secret: st_hush_asia}\n")
	r.awaitMetric(`reloads_total{result="ok"}`, 1)
	r.expect("401 signature_mismatch", r.payment())
	r.expect("200 stored", as(r.payment(), "st_key_asia", "st_hush_asia"))

	mount("st_hush_newer", twoStores+"    api_secert: st_hush\n")
	r.await("reload failed.*line")
	r.expect("200 stored", as(r.payment(), apiKey, "st_hush_new"))
	r.expect("200 stored", as(r.payment(), "st_key_asia", "st_hush_asia"))

	// With no change to any file, only the signal can cause another attempt.
	r.signal(syscall.SIGHUP)
	r.awaitMetric(`reloads_total{result="error"}`, 2)
}

func TestAPlatformsPort(t *testing.T) {
	port, err := localdb.FreePort(t.Context(), 0)
	require.NoError(t, err)
	d := deploy(t, fmt.Sprint("PORT=", port), "LISTEN_ADDR=127.0.0.1:$PORT")
	require.Equal(t, fmt.Sprint("127.0.0.1:", port), d.spawn().addr)
	d.ok("healthcheck")
	require.Contains(t, d.with("PORT=").fails("serve"), "LISTEN_ADDR: it names $PORT, which is not set")
	require.Regexp(t, `warn .*served on :8080.*set LISTEN_ADDR=:\$PORT`, d.with("LISTEN_ADDR=").ok("doctor"))
}

func TestDoctorAndTheSenderTakeTheSameProxy(t *testing.T) {
	s := newShop(t)
	proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Host = s.Listener.Addr().String() }})
	defer proxy.Close()
	// No name server is asked about a name under .onion.
	d := deploy(t, "FORWARD_URL=http://shop.onion/events", "FORWARD_SECRET="+forwardSecret, "HTTP_PROXY="+strings.Replace(proxy.URL, "//", "//user:"+hush+"@", 1))
	require.Regexp(t, "ok +destination default .*proxy "+proxy.Listener.Addr().String(), d.ok("doctor"))
	require.Regexp(t, "warn +destination default .*proxy 127.0.0.1:1", d.with("HTTP_PROXY=http://127.0.0.1:1").ok("doctor"))
	require.Zero(t, s.asked())
	d.spawn().order("a")
	s.has("a")
}
