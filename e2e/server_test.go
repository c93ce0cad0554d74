//go:build slow

package e2e

// The files in deploy/server, on the real programs.

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func serverFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("../deploy/server/" + name)
	require.NoError(t, err)
	return string(text)
}

// door is a client that trusts one authority.
type door struct {
	base   string
	client *http.Client
}

func newDoor(t *testing.T, base, authority string) door {
	t.Helper()
	trusted := x509.NewCertPool()
	require.True(t, trusted.AppendCertsFromPEM([]byte(authority)))
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}, DisableKeepAlives: true}}
	return door{base, client}
}

// do gives the status and the body, or the error.
func (d door) do(request *http.Request, err error) string {
	if err != nil {
		return err.Error()
	}
	request.Header.Set("X-Forwarded-For", "203.0.113.9")
	response, err := d.client.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func (d door) ask(method, path, body string) string {
	request, err := http.NewRequestWithContext(context.Background(), method, d.base+path, strings.NewReader(body))
	if err == nil {
		request.Header.Set("Authorization", "Bearer "+apiToken)
	}
	return d.do(request, err)
}

func (d door) requirePassesAllButTheConsole(t *testing.T, r *receiver) {
	t.Helper()
	testenv.Eventually(t, func(t require.TestingT) { require.Equal(t, "200 ready\n", d.ask(http.MethodGet, "/readyz", "")) })
	r.public = d.base
	polled := make(chan string, 1)
	go func() { polled <- d.ask(http.MethodGet, "/v1/events?wait=60", "") }()
	require.Regexp(t, `^201 .*checkout_url`, d.ask(http.MethodPost, "/v1/checkouts/default", anOrder))
	require.Regexp(t, `^200 \{"events":\[\]`, d.ask(http.MethodGet, "/v1/events?wait=2", ""))
	require.Regexp(t, `^200 .*stored`, d.do(r.webhook(webhookPath+"?shop=a%2Fb", r.payment().Body).Request(t.Context())))
	require.Regexp(t, `^200 .*payment.received`, <-polled)
	for _, private := range []string{"/", "/payments", "/metrics"} {
		require.Regexp(t, `^40[45] `, d.ask(http.MethodGet, private, ""), private)
	}
}

func TestBehindCaddy(t *testing.T) {
	d, _ := deployWithAPI(t, withToken, "TRUSTED_PROXIES=127.0.0.1")
	r := d.serve("DRAIN_TIME=")
	site := strings.NewReplacer("{$HTTPS_DOMAIN}", "127.0.0.1:PORT", "127.0.0.1:8080", r.addr).Replace(serverFile(t, "Caddyfile"))
	const options = `{
		admin off
		local_certs
		skip_install_trust
		auto_https disable_redirects
		default_bind 127.0.0.1
		storage file_system DIR/data
	}
	`
	caddy := testenv.OwnProgram(t, "caddy", "serving initial configuration", map[string]string{"Caddyfile": options + site}, "run", "--config", "DIR/Caddyfile")
	authority, err := os.ReadFile(caddy.Dir + "/data/pki/authorities/local/root.crt")
	require.NoError(t, err)
	front := newDoor(t, "https://"+caddy.Addr(), string(authority))
	front.requirePassesAllButTheConsole(t, r)
	require.Contains(t, r.await(`(.*"outcome":"stored".*)`)[0], `"client":"127.0.0.1"`, "a stranger cannot say where it is")

	r.stop(syscall.SIGTERM)
	answered := make(chan string, 1)
	go func() { answered <- front.do(r.payment().Request(t.Context())) }()
	d.serve("LISTEN_ADDR=" + r.addr)
	require.Regexp(t, `^200 .*stored`, <-answered, "a restart costs no webhook")
}

func TestBehindNginx(t *testing.T) {
	d, _ := deployWithAPI(t, withToken)
	r := d.serve()
	certificate := testenv.NewCertificate(t)
	site := strings.NewReplacer("listen 443", "listen 127.0.0.1:PORT", "/etc/letsencrypt/live/pay.example.com", "DIR", "127.0.0.1:8080", r.addr).
		Replace(serverFile(t, "nginx.conf"))
	nginx := startNginx(t, site, map[string]string{"fullchain.pem": certificate.PEM, "privkey.pem": certificate.KeyPEM})
	newDoor(t, "https://"+nginx.Addr(), certificate.PEM).requirePassesAllButTheConsole(t, r)
}

func (d deployment) backupScript() shell {
	d.t.Helper()
	bin, err := localdb.FindPostgres(d.t.Context(), "")
	require.NoError(d.t, err)
	script := d.with("PATH="+bin+":"+os.Getenv("PATH"), "BACKUP_DIR="+d.dir+"/old ones")
	script.binary, err = filepath.Abs("../deploy/server/allscale-backup")
	require.NoError(d.t, err)
	return script
}

func TestADumpThatIsNoWholeBackupIsNotRestored(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	live := r.payment()
	r.expect("200 stored", live)
	other := testenv.NewDatabase(t)
	other.Run(t, `CREATE TABLE payments AS SELECT 1 AS id; CREATE TABLE migrations ()`)
	const schemas = `SELECT DISTINCT schemaname FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')`

	for name, arguments := range map[string][]string{
		"another database":  {other.URL()},
		"no rows":           {"--schema-only", d.pg.URL()},
		"a table left bare": {"--exclude-table-data=allscale.paid_orders", d.pg.URL()},
		"a table left out":  {"--exclude-table=allscale.cases", d.pg.URL()},
		"no keys":           {"--section=pre-data", "--section=data", d.pg.URL()},
	} {
		dump := d.dir + "/wrong.dump"
		testenv.PostgresTool(t, "pg_dump", append([]string{"--format=custom", "--file=" + dump}, arguments...)...)
		require.Contains(t, d.backupScript().fails("restore", dump), "nothing was changed", name)
		require.Equal(t, "allscale", d.pg.Text(t, schemas), name)
		d.stored(live)
	}
}

func TestTheNightlyBackupKeepsItsNumberAndRestores(t *testing.T) {
	d := deploy(t)
	script := d.backupScript()
	d.write(".env", "BACKUPS_KEPT='2'\r\n")
	for _, name := range []string{"allscale-20200101-030000.dump", "allscale-20200102-030000.dump", "notes.txt"} {
		d.write("old ones/"+name, "no dump")
	}
	files := func() []string {
		found, err := filepath.Glob(d.dir + "/old ones/*")
		require.NoError(t, err)
		return found
	}
	r := d.serve()
	kept := r.payment()
	r.expect("200 stored", kept)

	script.with(noPostgres).fails("backup")
	require.Contains(t, script.with("BACKUPS_KEPT=0").fails("backup"), "BACKUPS_KEPT")
	require.Len(t, files(), 3, "a failure pushes none out")
	backup := strings.TrimSpace(script.ok("backup"))
	require.Equal(t, []string{d.dir + "/old ones/allscale-20200102-030000.dump", backup, d.dir + "/old ones/notes.txt"}, files())

	lost := r.payment()
	r.expect("200 stored", lost)
	require.Contains(t, script.fails("restore", "allscale-20200102-030000.dump"), "nothing was changed")
	d.stored(kept, lost)
	script.ok("restore", filepath.Base(backup))
	later := r.payment()
	r.eventually("200", later)
	d.stored(kept, later)
	d.status(2, "went_back")
}

func TestTheBackupReadsSettingsAsTheReceiverDoes(t *testing.T) {
	const database = "postgres://127.0.0.1:1/it's#ours"
	usual := "DATABASE_URL=" + database + "\nBACKUPS_KEPT=20\n"
	for name, settings := range map[string]string{
		"trailing spaces": strings.ReplaceAll(usual, "\n", " \t\n"),
		"spaces around":   strings.ReplaceAll(usual, "=", " = "),
		"exported":        `export DATABASE_URL="` + database + `"` + "\n  export BACKUPS_KEPT='20'",
		"comments":        `DATABASE_URL="` + database + `" # here` + "\nBACKUPS_KEPT=20 # nights\n#BACKUPS_KEPT=1",
		"old line ends":   strings.ReplaceAll(usual, "\n", "\r"),
		"a mark":          "\uFEFF" + usual,
		"UTF-16":          "\xff\xfe" + strings.Join(strings.Split(usual, ""), "\x00") + "\x00",
		"a file":          "DATABASE_URL=\nDATABASE_URL_FILE=url\nBACKUPS_KEPT=20",
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			files := map[string]string{
				".env":    settings,
				"url":     database + "\r\n",
				"pg_dump": "#!/bin/sh\nprintf %s \"$4\" >\"${3#--file=}\"",
			}
			for night := range 30 {
				files[fmt.Sprintf("allscale-202001%02d-030000.dump", night+1)] = ""
			}
			for name, text := range files {
				require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o700))
			}
			script, err := filepath.Abs("../deploy/server/allscale-backup")
			require.NoError(t, err)
			backup := exec.CommandContext(t.Context(), script)
			backup.Dir = dir
			backup.Env = []string{"PATH=" + dir + ":" + os.Getenv("PATH"), "BACKUP_DIR=" + dir}
			output, err := backup.CombinedOutput()
			require.NoError(t, err, "%s", output)

			dumped, err := os.ReadFile(strings.TrimSpace(string(output)))
			require.NoError(t, err)
			require.Equal(t, database, string(dumped))
			kept, err := filepath.Glob(dir + "/*.dump")
			require.NoError(t, err)
			require.Len(t, kept, 20)
		})
	}
}
