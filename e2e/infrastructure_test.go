package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// exercise takes one payment the direct way and one through the rescue stream.
func exercise(t *testing.T, d deployment) *receiver {
	t.Helper()
	r := d.serve()
	away := d.serve(noPostgres)
	direct := r.payment()
	rescued := away.payment()
	r.expect("200 stored", direct)
	r.eventually("409 nonce_replayed", direct)
	away.expect(unavailable, rescued)
	d.stored(direct, rescued)
	r.awaitMetric(`rescue_entries_total{event="drained"}`, 1)
	return r
}

func TestAnOrdinaryRoleInAMerchantsDatabase(t *testing.T) {
	d := deployEmpty(t)
	role := "receiver_" + d.pg.Name
	admin := "admin_" + d.pg.Name
	// A managed service's administrator is no superuser.
	d.pg.Run(t, `CREATE ROLE `+admin+` LOGIN CREATEROLE; ALTER DATABASE `+d.pg.Name+` OWNER TO `+admin+`;
		CREATE TABLE public.payments AS SELECT 'theirs' AS owner`)
	createRole, createSchema, _ := strings.Cut(strings.ReplaceAll(documented(t, "deploying.md", "Postgres", "sql"), "receiver", role), "\n")
	testenv.PostgresTool(t, "psql", d.as(admin), "--command", createRole)
	d.shell = d.with("DATABASE_URL=" + d.as(role))
	require.Contains(t, d.fails("serve"), "permission denied")
	require.Contains(t, d.fails("doctor"), "GRANT "+role+" TO CURRENT_USER; CREATE SCHEMA allscale AUTHORIZATION "+role)

	testenv.PostgresTool(t, "psql", d.as(admin), "--command", createSchema)
	exercise(t, d)
	require.NotRegexp(t, "warn|FAIL", d.ok("doctor"))
	require.Equal(t, "theirs", d.pg.Text(t, `TABLE public.payments`))
	require.Equal(t, "payments", d.pg.Text(t, `SELECT tablename FROM pg_tables WHERE schemaname = 'public'`))
}

func TestANewerSchemaIsLeftAloneAndUsed(t *testing.T) {
	d := deploy(t)
	running := d.serve()
	running.expect("200 stored", running.payment())
	d.pg.Run(t, `
		ALTER TABLE allscale.payments ADD added_later text NOT NULL DEFAULT 'x';
		INSERT INTO allscale.migrations (version_id, is_applied) VALUES (999, true)`)

	restarted := d.serve()
	restarted.await("schema is newer")
	for _, r := range []*receiver{running, restarted} {
		w := r.payment()
		r.expect("200 stored", w)
		r.expect("200 duplicate", r.resent(w))
	}
	require.Contains(t, d.ok("migrate"), "version 999")
}

func TestRedisWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	// httptest's certificate is for 127.0.0.1, and is its own authority.
	source := httptest.NewTLSServer(nil)
	source.Close()
	key, err := x509.MarshalPKCS8PrivateKey(source.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	certificate := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: source.Certificate().Raw}))
	files := newShell(t)
	files.write("cert.pem", certificate)
	files.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	port, err := localdb.FreePort(t.Context(), 0)
	require.NoError(t, err)
	_, plain := testenv.OwnRedis(t, "--tls-port", strconv.Itoa(port), "--tls-auth-clients", "no", "--requirepass", "hush@#",
		"--tls-cert-file", files.dir+"/cert.pem", "--tls-key-file", files.dir+"/key.pem")

	d := deployOn(t, testenv.NewDatabase(t), plain, fmt.Sprintf("REDIS_URL=rediss://:hush%%40%%23@127.0.0.1:%d", port))
	require.Contains(t, d.fails("doctor"), "unknown authority")
	d.shell = d.with("REDIS_CA_FILE=" + files.dir + "/cert.pem")
	exercise(t, d)
	for _, unchecked := range []string{"skip_verify=true", "ssl_cert_reqs=none&family=0"} {
		d.with("REDIS_CA_FILE=", fmt.Sprintf("REDIS_URL=rediss://:hush%%40%%23@127.0.0.1:%d?%s", port, unchecked)).ok("doctor")
	}
	require.Contains(t, d.with(fmt.Sprintf("REDIS_URL=rediss://:hush@127.0.0.1:%d", port), "REDIS_REQUIRED=true").fails("serve"), "WRONGPASS")
}

func startNginx(t *testing.T, site string, files map[string]string) testenv.Server {
	t.Helper()
	files["nginx.conf"] = `
		daemon off; pid DIR/pid; error_log stderr notice; events {}
		http {
			access_log off; client_body_temp_path DIR/body; proxy_temp_path DIR/proxy;
			fastcgi_temp_path DIR/fastcgi; uwsgi_temp_path DIR/uwsgi; scgi_temp_path DIR/scgi;
			` + site + `
		}`
	return testenv.OwnProgram(t, "nginx", "start worker process", files, "-e", "stderr", "-p", "DIR", "-c", "DIR/nginx.conf")
}

func TestNginxRewritingThePath(t *testing.T) {
	d := deploy(t)
	unaware := d.serve()
	configured := d.serve("PUBLIC_PATH=/pay/hook", "TRUSTED_PROXIES=127.0.0.1", "ALLOWED_CIDRS=127.0.0.1")
	nginx := startNginx(t, fmt.Sprintf(`
		server {
			listen 127.0.0.1:PORT;
			proxy_set_header X-Original-URI $request_uri;
			proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
			location /unaware  { proxy_pass %s%s; }
			location /pay/hook { proxy_pass %s%[2]s; }
		}`, unaware.public, webhookPath, configured.public), map[string]string{})
	unaware.public = "http://" + nginx.Addr()
	configured.public = "http://" + nginx.Addr()

	reply := unaware.expect("401 signature_mismatch", unaware.webhook("/unaware", sample.Payment()))
	require.Contains(t, unaware.logLine(reply), "set PUBLIC_PATH=/unaware")
	configured.expect("200 stored", configured.webhook("/pay/hook?shop=a%2Fb", sample.Payment()))
	configured.expect("200 stored", configured.webhook("/pay/hook/claim-links/default", sample.ClaimLink()))
}
