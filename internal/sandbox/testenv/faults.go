package testenv

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

// Server is a process that one test may stop, freeze or kill.
type Server struct{ *localdb.Server }

func own(tb testing.TB, start starter, settings []string) Server {
	tb.Helper()
	server, stop, err := startInTempDir(start, settings)
	require.NoError(tb, err)
	tb.Cleanup(stop)
	return Server{server}
}

// OwnPostgres starts a Postgres for this test alone. Each setting is "name=value".
func OwnPostgres(tb testing.TB, settings ...string) (Server, Database) {
	tb.Helper()
	server := own(tb, localdb.StartPostgres, settings)
	return server, Connect(tb, server.Addr(), "postgres")
}

// OwnRedis starts a Redis for this test alone.
func OwnRedis(tb testing.TB, args ...string) (Server, Redis) {
	tb.Helper()
	server := own(tb, localdb.StartRedis, args)
	return server, DialRedis(tb, "redis://"+server.Addr())
}

// OwnProgram starts any other server, as an ordinary user, in a folder that has
// the given files. PORT and DIR in them and in args are filled in.
func OwnProgram(tb testing.TB, program, ready string, files map[string]string, args ...string) Server {
	tb.Helper()
	return own(tb, func(ctx context.Context, dir string, _ int, _ ...string) (*localdb.Server, error) {
		path, err := exec.LookPath(program)
		if err != nil { // not on an ordinary user's PATH
			path = filepath.Join("/usr/sbin", program)
		}
		server := &localdb.Server{Program: path, Dir: dir, Ready: ready, Quit: syscall.SIGTERM}
		server.Port, err = localdb.FreePort(ctx, 0)
		require.NoError(tb, err)
		server.Account, err = localdb.Unprivileged(dir)
		require.NoError(tb, err)

		fill := strings.NewReplacer("PORT", strconv.Itoa(server.Port), "DIR", dir)
		for name, content := range files {
			file := filepath.Join(dir, name)
			require.NoError(tb, os.WriteFile(file, []byte(fill.Replace(content)), 0o600))
			if server.Account != nil {
				require.NoError(tb, os.Chown(file, int(server.Account.Uid), int(server.Account.Gid)))
			}
		}
		for _, arg := range args {
			server.Args = append(server.Args, fill.Replace(arg))
		}
		return server, server.Start(ctx)
	}, nil)
}

// Kill is kill -9.
func (s Server) Kill(tb testing.TB) {
	tb.Helper()
	require.NoError(tb, syscall.Kill(s.Pid(), syscall.SIGKILL))
	<-s.Exited()
}

// Restart starts the server again, on the same port and files.
func (s Server) Restart(tb testing.TB) {
	tb.Helper()
	// Postgres refuses until the children of a killed one have noticed and left.
	Eventually(tb, func(t require.TestingT) { require.NoError(t, s.Start(tb.Context())) })
}

// Freeze stops a single-process server dead, leaving its connections open.
func (s Server) Freeze(tb testing.TB) (thaw func()) {
	tb.Helper()
	pid := s.Pid()
	require.NoError(tb, syscall.Kill(pid, syscall.SIGSTOP))
	thaw = func() { _ = syscall.Kill(pid, syscall.SIGCONT) }
	tb.Cleanup(thaw)
	return thaw
}

// Proxy is a Toxiproxy in front of a server.
type Proxy struct{ *toxiproxy.Proxy }

// NewProxy forwards a loopback port to upstream.
func NewProxy(tb testing.TB, upstream string) *Proxy {
	tb.Helper()
	port, err := localdb.FreePort(tb.Context(), 0)
	require.NoError(tb, err)
	p := new(Proxy)
	p.start(tb, "127.0.0.1:"+strconv.Itoa(port), upstream)
	return p
}

func (p *Proxy) start(tb testing.TB, listen, upstream string) {
	tb.Helper()
	p.Proxy = toxiproxy.NewProxy(toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop()), tb.Name(), listen, upstream)
	require.NoError(tb, p.Start())
	tb.Cleanup(p.Stop)
}

// DropReplies lets requests through and swallows what comes back, until Heal.
func (p *Proxy) DropReplies(tb testing.TB) {
	tb.Helper()
	p.swallow(tb, "downstream")
}

// DropRequests makes the server seem to hang, until Heal.
func (p *Proxy) DropRequests(tb testing.TB) {
	tb.Helper()
	p.swallow(tb, "upstream")
}

func (p *Proxy) swallow(tb testing.TB, stream string) {
	tb.Helper()
	_, err := p.Toxics.AddToxicJson(strings.NewReader(`{"type":"timeout","stream":"` + stream + `","attributes":{"timeout":0}}`))
	require.NoError(tb, err)
}

// Heal closes the broken connections, and forwards new ones faithfully.
func (p *Proxy) Heal(tb testing.TB) {
	tb.Helper()
	p.Redirect(tb, p.Upstream)
}

// Redirect sends new connections elsewhere, as a changed DNS name does.
func (p *Proxy) Redirect(tb testing.TB, upstream string) {
	tb.Helper()
	p.Stop()
	p.start(tb, p.Listen, upstream)
}
