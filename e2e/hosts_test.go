package e2e

import (
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestAShopsOwnDatabaseURLWorks(t *testing.T) {
	d := deploy(t)
	host, port, _ := net.SplitHostPort(d.pg.Addr)
	fill := strings.NewReplacer("ADDR", d.pg.Addr, "HOST", host, "PORT", port, "NAME", d.pg.Name).Replace
	var sent []sample.Webhook
	for _, url := range []string{
		"postgresql+asyncpg://postgres:hush@ADDR/NAME?sslmode=disable",
		"jdbc:postgresql://ADDR/NAME?user=postgres&password=hush&currentSchema=shop&prepareThreshold=0",
		"postgresql://postgres:hush@ADDR/NAME?schema=public&pgbouncer=true&connection_limit=1&keepalives=1",
		"Host=HOST;Port=PORT;Database=NAME;Username=postgres;Password=hush;Maximum Pool Size=5",
	} {
		r := d.serve("DATABASE_URL=" + fill(url))
		sent = append(sent, r.payment())
		r.expect("200 stored", sent[len(sent)-1])
	}
	d.stored(sent...)

	// A server that answers is what would have quoted them.
	answering := d.with("PGHOST="+host, "PGPORT="+port, "PGUSER=postgres", "PGDATABASE="+d.pg.Name)
	for _, url := range []string{"mysql://shop:hush@ADDR/NAME?ssl=true", "prisma://ADDR/?api_key=hush", "postgres://postgres@ADDR/NAME&password=hush"} {
		require.Contains(t, answering.with("DATABASE_URL="+fill(url)).fails("serve"), "DATABASE_URL is not usable")
	}
	require.Contains(t, d.with("DATABASE_URL="+fill("jdbc:postgresql://ADDR/NAME?user=postgres&ssl=true")).fails("serve"), "refused TLS")
}

// poolerSaying answers every connection with one error, as a managed service's pooler does.
func poolerSaying(t *testing.T, code, message string) (addr string) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			backend := pgproto3.NewBackend(conn, conn)
			if _, err := backend.ReceiveStartupMessage(); err == nil {
				backend.Send(&pgproto3.ErrorResponse{Severity: "FATAL", Code: code, Message: message})
				_ = backend.Flush()
			}
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func TestAPoolersOutageIsWaitedOutAndItsRefusalIsNot(t *testing.T) {
	d := deploy(t)
	for _, refusal := range []string{"password authentication failed for user 'shop'", "Wrong password", "Tenant or user not found"} {
		require.Contains(t, d.with("DATABASE_URL="+localdb.PostgresURL(poolerSaying(t, "XX000", refusal), "shop")).fails("serve"), refusal)
	}

	pooler := testenv.NewProxy(t, poolerSaying(t, "XX000", "Couldn't connect to compute node"))
	r := d.serve("DATABASE_URL=" + localdb.PostgresURL(pooler.Listen, d.pg.Name))
	w := r.payment()
	r.expect(unavailable, w)
	pooler.Redirect(t, d.pg.Addr)
	d.drained()
	d.stored(w)
}

func TestRotatedPasswordsNeedNoRestart(t *testing.T) {
	t.Parallel()
	postgres, pg := testenv.OwnPostgres(t)
	server, redis := testenv.OwnRedis(t)
	pg.Run(t, `CREATE ROLE shop LOGIN SUPERUSER`)
	require.NoError(t, os.WriteFile(postgres.Dir+"/data/pg_hba.conf", []byte("host all postgres all trust\nhost all all all scram-sha-256\n"), 0o600))
	pg.Run(t, `SELECT pg_reload_conf()`)
	d := deployOn(t, pg, redis, "DATABASE_URL=", "DATABASE_URL_FILE=postgres", "REDIS_URL=", "REDIS_URL_FILE=redis")
	rotate := func(password string) {
		pg.Run(t, `ALTER ROLE shop PASSWORD '`+password+`'`)
		require.NoError(t, redis.Do(t.Context(), "ACL", "SETUSER", "shop", "on", "resetpass", ">"+password, "~*", "+@all").Err())
		d.write("postgres", d.as("shop:"+password))
		d.write("redis", "redis://shop:"+password+"@"+server.Addr())
		d.disconnect()
		require.NoError(t, redis.Do(t.Context(), "CLIENT", "KILL", "USER", "shop").Err())
	}
	rotate("hush1")
	r := d.serve()
	r.expect("200 stored", r.payment())

	rotate("hush2")
	w := r.payment()
	r.eventually("409 nonce_replayed", w) // which takes both servers

	d.write("postgres", "")
	d.disconnect()
	r.eventually("200", r.payment())
	require.Contains(t, d.with("DATABASE_URL_FILE=", "DATABASE_URL="+d.as("shop:hush1")).fails("serve"), "password authentication failed")
}

func TestTheInstallerLooksForTheServerAndNotForInitdb(t *testing.T) {
	t.Parallel()
	script, err := os.ReadFile("../scripts/install")
	require.NoError(t, err)
	s := newShell(t)
	// A machine that has Homebrew, and its libpq, and nothing else.
	s.write("install", regexp.MustCompile(` /(usr|opt|home|Applications)/|:/usr/sbin:/sbin`).ReplaceAllStringFunc(string(script), func(path string) string {
		return strings.ReplaceAll(path, "/", "/absent/")
	}))
	program := func(name, body string) {
		s.write("bin/"+name, "#!/bin/sh\n"+body)
		require.NoError(t, os.Chmod(s.dir+"/bin/"+name, 0o700))
	}
	program("initdb", "")
	program("brew", `echo "brew $*"`)
	s = s.with("PATH=" + s.dir + "/bin")
	s.binary = "/bin/sh"
	require.Contains(t, s.ok("install", "postgres"), "brew install postgresql")
	program("postgres", "")
	require.Empty(t, s.ok("install", "postgres"))
}
