package e2e

// What stands between the sender and a real shop: walls, proxies, limits and private authorities.

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// rawRequest returns the first request of a receiver, byte for byte.
func rawRequest(t *testing.T) (head, body string) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	deploy(t).serve("FORWARD_URL=http://"+listener.Addr().String(), "FORWARD_SECRET="+forwardSecret).order("Zoë")
	conn, err := listener.Accept()
	require.NoError(t, err)
	defer conn.Close()

	var raw strings.Builder
	request, err := http.ReadRequest(bufio.NewReader(io.TeeReader(conn, &raw)))
	require.NoError(t, err)
	_, err = io.Copy(io.Discard, request.Body)
	require.NoError(t, err)
	head, body, _ = strings.Cut(raw.String(), "\r\n\r\n")
	return head, body
}

func TestHeadersAreAsLibrariesAndFirewallsWantThem(t *testing.T) {
	head, _ := rawRequest(t)
	for _, line := range []string{"webhook-id: evt_", "webhook-timestamp: ", "webhook-signature: v1,", "Accept: "} {
		require.Contains(t, head, "\r\n"+line)
	}
}

func TestAShopThatMovesHouseIsDialledAfresh(t *testing.T) {
	s := newShop(t)
	var oldHost atomic.Value
	s.answers(func(_ event, _ http.ResponseWriter, r *http.Request) int {
		oldHost.CompareAndSwap(nil, r.RemoteAddr)
		if oldHost.Load() == r.RemoteAddr {
			return http.StatusNotFound
		}
		return http.StatusOK
	})
	deploy(t, s.settings()...).serve().order("a")
	s.has("a")
}

func TestAPageForAnAnswerIsTold(t *testing.T) {
	s := newShop(t)
	d := deploy(t, s.settings()...)
	says := func(reply string) {
		s.answers(func(_ event, w http.ResponseWriter, _ *http.Request) int {
			w.Header().Set("Content-Type", "text/html")
			fmt.Fprint(w, reply)
			return 0
		})
	}
	const wall = "\n<!DOCTYPE html><html><title>Just a moment</title></html>"
	r := d.serve()
	says("<b>ok</b>")
	r.order("fine")
	d.pg.Await(t, "1", `SELECT cursor FROM allscale.destinations`)
	d.status(0, "All is well")

	says(wall)
	r.order("a", "b")
	d.pg.Await(t, "3", `SELECT cursor FROM allscale.destinations`)
	s.answers(nil)
	r.order("c")
	s.has("c")
	d.status(2, "a web page, from seq 2 on.*receiver forward replay -d default --after 1")
	require.Contains(t, d.ok("forward", "status"), "seq 2")
	d.ok("forward", "replay", "--after", "1", "--yes")
	s.has("a", "b", "c", "c")
	d.status(0, "All is well")

	says(wall)
	r.order("d")
	d.status(2, "from seq 5 on")
	d.ok("forward", "dismiss", "--pages")
	d.status(0, "All is well")

	d.write(".env", "FORWARD_EXPECT_STATUS=204")
	r.awaitMetric(`reloads_total{result="ok"}`, 1)
	r.order("e")
	d.awaitOutput(`(?s)1 being retried.*HTTP 200, where 204 is expected`, "forward", "status")
	s.answers(nil)
	s.has("a", "b", "c", "c", "e")
}

func TestARedirectNamesItsPlace(t *testing.T) {
	s := newShop(t)
	s.answers(func(_ event, w http.ResponseWriter, r *http.Request) int {
		http.Redirect(w, r, "/events/?token="+hush, http.StatusPermanentRedirect)
		return 0
	})
	d := deploy(t, s.settings()...)
	d.serve().order("a")
	d.awaitOutput(`HTTP 308.* `+s.URL+"/events/\n", "forward", "status")
}

func TestAPrivateAuthorityAndAClientCertificate(t *testing.T) {
	ours := testenv.NewCertificate(t)
	theirs := testenv.NewCertificate(t)
	stranger := testenv.NewCertificate(t)
	s := newShop(t)
	door := httptest.NewUnstartedServer(s)
	door.TLS = &tls.Config{Certificates: []tls.Certificate{theirs.Certificate}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	door.TLS.ClientCAs.AddCert(ours.Leaf)
	door.StartTLS()
	defer door.Close()

	d := deploy(t, "FORWARD_URL="+door.URL, "FORWARD_SECRET="+forwardSecret)
	require.Regexp(t, "warn +destination default .*unknown authority", d.ok("doctor"))
	d.shell = d.with("FORWARD_CA_FILE=ca.pem", "FORWARD_CERT_FILE=cert.pem", "FORWARD_KEY_FILE=key.pem")
	d.write("ca.pem", theirs.PEM)
	d.write("cert.pem", stranger.PEM)
	d.write("key.pem", ours.KeyPEM)
	require.Contains(t, d.fails("serve"), "FORWARD_KEY_FILE")
	d.write("key.pem", stranger.KeyPEM)
	require.Regexp(t, "warn +destination default .*client certificate", d.ok("doctor"))
	r := d.serve()
	r.order("a")
	d.awaitOutput(`(?s)failing`, "forward", "status")

	d.write("cert.pem", ours.PEM)
	d.write("key.pem", ours.KeyPEM)
	s.has("a")
	require.Regexp(t, "ok +destination default", d.ok("doctor"))

	d.write("more/destinations.yaml", fmt.Sprintf("destinations: [{name: b, url: %q, secret: %s, ca_file: ../ca.pem, cert_file: ../cert.pem, key_file: ../key.pem}]", door.URL, forwardSecret))
	require.Regexp(t, "ok +destination b", d.with("DESTINATIONS_FILE=more/destinations.yaml").ok("doctor"))
}

func TestAShopsRateLimitIsKept(t *testing.T) {
	const events = 150
	s := newShop(t)
	limit := rate.NewLimiter(20, 20)
	s.answers(func(event, http.ResponseWriter, *http.Request) int {
		if limit.Allow() {
			return http.StatusOK
		}
		return http.StatusTooManyRequests
	})
	d := deploy(t, s.settings()...)
	d.serve()
	d.pg.Await(t, "1", `SELECT count(*) FROM allscale.destinations`)
	d.fill(events)
	s.hasAll(d)
	require.Less(t, s.asked(), events*13/10)
}
