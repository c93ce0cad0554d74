package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

func TestEveryCommandHasHelp(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write(".env", "a broken file must not hide the help")
	commands := regexp.MustCompile(`(?m)^  ([\w-]+)(?: \(\w+\))? {2,}(\S.*)$`).FindAllStringSubmatch(s.ok("--help"), -1)
	require.Len(t, commands, 26)
	for _, command := range commands {
		require.Contains(t, s.ok(command[1], "--help"), "Usage: receiver "+command[1])
	}
	require.Contains(t, s.fails("serve", "--admin-token", "-hush"), "--admin-token")
	require.Regexp(t, `^receiver \S+ \(go`, s.ok("version"))
	require.Equal(t, s.ok("version"), s.ok("--version"))
	require.Regexp(t, `(?s)Try it\n  dev .*Run it\n  serve `, s.ok("help"))
	require.Equal(t, s.ok("forward", "replay", "--help"), s.ok("help", "forward", "replay"))
}

func TestSendNeedsForceOutsideDev(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	body := "\uFEFF" + strings.ReplaceAll(string(sample.Payment()), ",", ",\r\n")
	d.write("body.json", body)
	require.Contains(t, d.fails("send", "--url", r.public+webhookPath), "--force")
	require.Contains(t, d.with("LISTEN_ADDR="+r.addr).fails("send"), "--force")
	d.stored()

	d.ok("send", "--url", r.public+webhookPath, "--file", "body.json", "--force")
	require.Equal(t, body, d.pg.Text(t, `SELECT convert_from(body, 'UTF8') FROM allscale.deliveries`))
}

func TestHealthcheck(t *testing.T) {
	d := deploy(t)
	d.with("LISTEN_ADDR=" + d.serve().addr).ok("healthcheck")
	cutOff := d.with("LISTEN_ADDR=" + d.serve("DATABASE_URL=postgres://u@127.0.0.1:1/x", "REDIS_URL=redis://127.0.0.1:1").addr)
	require.Contains(t, cutOff.fails("healthcheck"), "503")
	cutOff.ok("healthcheck", "--live")
	require.Contains(t, d.with("LISTEN_ADDR=127.0.0.1:1").fails("healthcheck"), "nothing answers")
}

// fill adds payments 1 to count, one a minute up to now, in stores s0 and s1.
func (d deployment) fill(count int) {
	d.t.Helper()
	d.pg.Run(d.t, `
		INSERT INTO allscale.payments (store, checkout_intent_id, order_id, user_id, user_name, amount_coins, coin_symbol, received_at)
		SELECT 's' || n % 2, 'i' || n, 'o' || n / 2, 'u', '=1+' || repeat('1', 1000), 0.100000000000000001, 'USDT', now() - ($1::int - n) * interval '1 minute'
		FROM generate_series(1, $1::int) n`, count)
}

func TestPaymentsFiltersAndFormats(t *testing.T) {
	d := deployEmpty(t)
	require.Contains(t, d.fails("payments"), "receiver migrate")
	d.ok("migrate")
	d.fill(1200)
	seqs := func(args ...string) (seqs []int64) {
		var payments []backoffice.Payment
		require.NoError(t, json.Unmarshal([]byte(d.ok(append([]string{"payments", "--format", "json"}, args...)...)), &payments))
		for _, p := range payments {
			seqs = append(seqs, p.Seq)
		}
		return seqs
	}
	require.Len(t, seqs(), 1200)
	require.Equal(t, []int64{14, 15}, seqs("--order", "o7"))
	require.Equal(t, []int64{15}, seqs("--order", "o7", "--store", "s1"))
	require.Equal(t, []int64{7}, seqs("--intent", "i7"))
	require.Equal(t, []int64{1198, 1200}, seqs("--store", "s0", "--limit", "2"))
	require.Equal(t, []int64{1200}, seqs("--after", "1199"))
	require.InDelta(t, 60, len(seqs("--since", "1h")), 5)
	require.Len(t, seqs("--since", "2d"), 1200)
	require.Empty(t, seqs("--since", "2999-01-01"))
	require.Empty(t, seqs("--order", "' OR ''='"))
	require.Contains(t, d.fails("payments", "--since", "03/04/2026"), "ambiguous")
	require.Equal(t, 51, strings.Count(d.ok("payments"), "\n"))
}

func TestSignThenVerify(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const body = `{"webhook_id":"whk_1"}`
	s.write("secret", "st_example_secret\n")
	s.write("other", "st_other")
	s.write("body", body)
	s.write("request", "GET /webhooks/allscale HTTP/1.1\nX-Nonce: theirs\n\n")

	for _, scheme := range verify.Schemes {
		headers := s.ok("sign", "--scheme", scheme.Name, "--method", "POST", "--url", "https://shop.example/webhooks/allscale", "--body-file", "body",
			"--key", "key", "--secret-file", "secret", "--timestamp", "1716501000", "--nonce", "b4d9a2a1-9c2b-4df4-8b8e-2a13a45fd321",
			"--webhook-id", "whk_1", "--request-nonce", "theirs")
		firstLine := "POST /webhooks/allscale HTTP/1.1\n"
		switch scheme.Name {
		case "allscale-webhook":
			require.Contains(t, headers, "X-Webhook-Signature: v1=dsfAWFAJvLNZAb50rvFiE6ZbsW3ZINc2DNEzV6p9xrI=\n")
		case "allscale-response":
			firstLine = "HTTP/1.1 200 OK\n"
		}
		captured := s.reading(firstLine + headers + "\n" + body)
		check := []string{"verify", "--scheme", scheme.Name, "--request", "request", "--secret-file"}
		require.Regexp(t, `(?s)The signed text:.*/webhooks/allscale.*\nvalid\n$`, captured.ok(append(check, "secret", "--at", "1716501000")...))
		require.Contains(t, captured.fails(append(check, "secret")...), "invalid: timestamp out of range")
		refusal := captured.fails(append(check, "other", "--at", "2024-05-23T21:50:00Z")...)
		require.Contains(t, refusal, "invalid: signature mismatch")
		require.NotContains(t, refusal, "v1=")
	}

	require.Contains(t, s.ok("sign", "--scheme", "allxon", "--method", "GET", "--url", "/devices?search=a", "--key", "key", "--secret-file", "secret",
		"--timestamp", "1708954065.872"), `Signature="191b1f880029616544b77787ffc8079e416259bdfc2dd1600d6508879fa693f0"`)
	require.Contains(t, s.fails("sign", "--url", "/", "--secret-file", "secret", "--key", "a\r\nInjected: 1"), "line break")
}

func TestSignedHeadersAreAcceptedByTheServer(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	w := r.payment()
	headers := d.reading(string(w.Body)).ok("sign", "--url", w.URL, "--body-file", "-")
	r.expect("200 stored", w, func(request *http.Request) {
		clear(request.Header)
		for line := range strings.Lines(headers) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
			request.Header.Set(name, value)
		}
	})
	require.Contains(t, d.reading("POST "+webhookPath+"/ HTTP/1.1\n"+headers+"\n"+string(w.Body)).fails("verify"), "trailing slash")
}

// devShell is a folder that only its owner can enter, as a checkout under /root is.
func devShell(t *testing.T, env ...string) shell {
	t.Helper()
	t.Parallel()
	s := newShell(t, append(env, "LISTEN_ADDR=127.0.0.1:0", "ADMIN_ADDR=127.0.0.1:0")...)
	require.NoError(t, os.Chmod(s.dir, 0o700))
	t.Cleanup(func() {
		var memory struct {
			PostgresDir string `json:"postgres_dir"`
		}
		if data, err := os.ReadFile(s.dir + "/.receiver/dev.json"); err == nil && json.Unmarshal(data, &memory) == nil && filepath.IsAbs(memory.PostgresDir) {
			require.NoError(t, os.RemoveAll(memory.PostgresDir))
		}
	})
	return s
}

func TestDevSaysHowToGetPostgres(t *testing.T) {
	s := devShell(t)
	// No machine has this version installed.
	s.write(".receiver/dev.json", `{"api_key":"k","api_secret":"s","postgres_dir":".receiver/postgres"}`)
	s.write(".receiver/postgres/data/PG_VERSION", "999\n")
	require.Regexp(t, "PostgreSQL 999.* is not installed.*apt-get install postgresql.*brew install.*DATABASE_URL", s.fails("dev"))
}

func TestHelpFitsItsJobAndReleasedNamesStillWork(t *testing.T) {
	d := deploy(t)
	require.Less(t, strings.Count(d.ok("dev", "--help"), "\n"), 30)
	require.NotContains(t, d.ok("payments", "--help"), "<list>")
	d.pg.Run(t, `INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, end_reason) VALUES ('default', 'a', -5, 'final')`)
	require.Regexp(t, `CHECKOUT.*\n.* expired `, d.ok("checkouts", "--checkout", "a"))
	require.Equal(t, d.ok("checkouts"), d.ok("intents", "list", "--intent", "a", "--status", "TIMEOUT"))
	require.Contains(t, d.ok("intents", "--format", "csv", "ls"), ",TIMEOUT,")
}
