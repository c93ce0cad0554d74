package e2e

import (
	"context"
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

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

func refusesConnections(t require.TestingT, addr string) {
	conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", addr)
	if err == nil {
		_ = conn.Close()
	}
	require.Error(t, err, addr)
}

func TestTheFirstFiveMinutes(t *testing.T) {
	s := devShell(t)
	require.Contains(t, s.fails("payments"), "`receiver dev` is not running")
	p := s.start("dev")
	found := p.await(`(?s)Webhook URL +(\S+).*psql (postgres://\S+@(\S+)/\S+).*stored in Postgres: seq 1,.*Ctrl-C`)
	webhookURL, databaseURL, postgresAddr := found[0], found[1], found[2]
	require.Contains(t, s.fails("dev"), "already running")

	require.Contains(t, s.ok("send", "--set", "amount_coins=25.50", "--set", "order_id=1001", "--set", `extra_obj={"a":[1,2]}`), "200 stored")
	for refusal, want := range map[string]string{"replayed": "409 nonce_replayed", "stale": "401 timestamp_out_of_range", "wrong-secret": "401 signature_mismatch"} {
		require.Contains(t, s.ok("send", "--show", refusal), want)
	}
	require.Contains(t, s.ok("send", "--claim-link", "--url", webhookURL), "200 stored")
	require.Contains(t, s.fails("send", "--set", "amount_coins=lots"), "422 invalid_payload")
	require.Regexp(t, `25\.50 +USDT .* 1001 +intent_test_`, s.ok("payments", "--order", "1001"))
	require.Contains(t, s.ok("doctor"), "no eviction")
	for _, command := range [][]string{{"reconcile", "x"}, {"doctor", "--api"}} {
		require.Contains(t, s.fails(command...), "demo credentials")
	}

	conn, err := pgx.Connect(t.Context(), databaseURL)
	require.NoError(t, err)
	var extra string
	require.NoError(t, conn.QueryRow(t.Context(), `SELECT extra_obj::text FROM allscale.payments WHERE order_id = '1001'`).Scan(&extra))
	require.Equal(t, `{"a": [1, 2]}`, extra)
	require.NoError(t, conn.Close(t.Context()))

	instance, err := os.ReadFile(s.dir + "/.receiver/running.json")
	require.NoError(t, err)
	require.Zero(t, p.stop(syscall.SIGINT))
	require.NotContains(t, p.text(), "st_demo_secret")
	refusesConnections(t, postgresAddr)
	refusesConnections(t, string(regexp.MustCompile(`redis://([\d.:]+)`).FindSubmatch(instance)[1]))

	again := s.start("dev")
	again.await("Ctrl-C")
	require.Equal(t, 3, strings.Count(s.ok("payments"), "intent_test_"), "the data is kept, and there is no second sample")
	if runtime.GOOS == "linux" {
		postgresAddr = again.await(`psql postgres://\S+@(\S+)/`)[0]
		again.stop(syscall.SIGKILL)
		testenv.Eventually(t, func(t require.TestingT) { refusesConnections(t, postgresAddr) })
		require.Contains(t, s.fails("payments"), "not running")
	}
}

func TestDevUsesWhatItIsGivenAndRunsWithoutRedis(t *testing.T) {
	s, pg := devShell(t), testenv.NewDatabase(t)
	p := s.with("PATH=", "ALLSCALE_API_KEY="+apiKey, "ALLSCALE_API_SECRET="+apiSecret,
		"DATABASE_URL=postgres://postgres:hush@"+pg.Addr+"/"+pg.Name).start("dev")
	p.await(`(?s)Redis is not installed, so nonce checks and the rescue stream are off.*Ctrl-C`)
	require.Equal(t, "0", pg.Text(t, `SELECT count(*) FROM allscale.payments`), "real credentials get no sample")

	r := listening(p)
	w := r.payment()
	r.expect("200 stored", w)
	r.expect("200 duplicate", w)
	require.Contains(t, s.ok("send"), "200 stored")
	require.Zero(t, p.stop(syscall.SIGHUP))
}

func TestDevSaysHowToGetPostgres(t *testing.T) {
	s := devShell(t)
	// No machine has this version installed.
	s.write(".receiver/dev.json", `{"api_key":"k","api_secret":"s","postgres_dir":".receiver/postgres"}`)
	s.write(".receiver/postgres/data/PG_VERSION", "999\n")
	require.Regexp(t, "PostgreSQL 999.* is not installed.*apt-get install postgresql.*brew install.*DATABASE_URL", s.fails("dev"))
}
