// Package e2e tests the receiver from outside, as its users meet it. Commands are the built program. A server
// runs in the test's own process, unless the test needs a process to signal: such tests have the build tag slow.
package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

// Every secret in these tests contains this, and no output may.
const hush = "hush"

const (
	apiKey    = "st_key"
	apiSecret = "st_" + hush
)

// guards are in the environment of everything that a test runs.
var guards = []string{
	// Whatever a test gets wrong, it cannot reach the real AllScale.
	"HTTPS_PROXY=http://127.0.0.1:1",
	// Nor can a misread DATABASE_URL reach this machine's own Postgres.
	"PGHOST=127.0.0.1", "PGPORT=1",
}

// buildEnv is the environment without the guards, since go build may have to download.
var buildEnv = os.Environ()

func TestMain(m *testing.M) {
	// These tests mostly wait, for time-outs and for other processes.
	if err := flag.Set("test.parallel", "12"); err != nil {
		panic(err)
	}
	for _, guard := range guards {
		name, value, _ := strings.Cut(guard, "=")
		if err := os.Setenv(name, value); err != nil {
			panic(err)
		}
	}
	testenv.Main(m)
}

var otherBuild = flag.String("receiver", "", "test this binary instead, as to see that a test fails on an older one")

// A process that serves runs under the race detector. Commands that end at once do not,
// since it makes each start ten times slower, and its memory would swamp a measurement.
var (
	racingBinary = built("../cmd/receiver", "-race")
	plainBinary  = built("../cmd/receiver")
)

func built(pkg string, flags ...string) func(*testing.T) string {
	build := sync.OnceValues(func() (string, error) {
		dir, err := os.MkdirTemp("", "receiver-build-")
		if err != nil {
			return "", err
		}
		testenv.AtExit(func() { _ = os.RemoveAll(dir) })
		path := filepath.Join(dir, filepath.Base(pkg))
		args := append(append([]string{"build", "-o", path}, flags...), pkg)
		command := exec.CommandContext(context.Background(), "go", args...)
		command.Env = buildEnv
		if output, err := command.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%w: %s", err, output)
		}
		return path, nil
	})
	return func(t *testing.T) string {
		t.Helper()
		if *otherBuild != "" && filepath.Base(pkg) == "receiver" {
			return *otherBuild
		}
		path, err := build()
		require.NoError(t, err)
		return path
	}
}

type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(data)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}

func (o *output) contains(text string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return bytes.Contains(o.buffer.Bytes(), []byte(text))
}

func (o *output) tail() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.buffer.Bytes()[max(0, o.buffer.Len()-3000):])
}

// shell is a folder and an environment in which to run the program.
type shell struct {
	t      *testing.T
	binary string // empty for the receiver
	dir    string
	env    []string
	stdin  string
	log    *os.File // takes standard error, if set
}

func newShell(t *testing.T, env ...string) shell {
	t.Helper()
	plainBinary(t) // now, and not while a test waits for a condition
	return shell{t: t, dir: t.TempDir(), env: []string{"PATH=" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0"}}.with(guards...).with(env...)
}

func (s shell) with(env ...string) shell {
	s.env = slices.Concat(s.env, env)
	return s
}

func (s shell) reading(stdin string) shell {
	s.stdin = stdin
	return s
}

func (s shell) write(name, content string) {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	require.NoError(s.t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(s.t, os.WriteFile(path, []byte(content), 0o600))
}

type process struct {
	t      *testing.T
	signal func(syscall.Signal)
	// command is nil for a server in the test's process.
	command        *exec.Cmd
	exitCode       int // once exited is closed
	stdout, stderr output
	exited         chan struct{}
}

// start runs a command that may go on for a while.
func (s shell) start(args ...string) *process {
	s.t.Helper()
	if s.binary == "" && (args[0] == "serve" || args[0] == "dev") {
		s.binary = racingBinary(s.t)
	}
	return s.run(args...)
}

// run starts a command without the race detector.
func (s shell) run(args ...string) *process {
	s.t.Helper()
	if s.binary == "" {
		s.binary = plainBinary(s.t)
	}
	p := &process{t: s.t, exited: make(chan struct{})}
	command := exec.CommandContext(context.Background(), s.binary, args...)
	command.Dir = s.dir
	command.Env = s.env
	command.Stdin = strings.NewReader(s.stdin)
	command.Stdout = &p.stdout
	command.Stderr = &p.stderr
	if s.log != nil {
		command.Stderr = s.log
	}
	require.NoError(s.t, command.Start())
	p.command = command
	p.signal = func(signal syscall.Signal) { _ = command.Process.Signal(signal) }
	go func() {
		_ = command.Wait()
		p.exitCode = command.ProcessState.ExitCode()
		close(p.exited)
	}()
	p.checkAtTheEnd(args)
	return p
}

// checkAtTheEnd stops the process when the test ends, and checks that it showed no secret and had no race.
func (p *process) checkAtTheEnd(args []string) {
	p.t.Cleanup(func() {
		p.stop(syscall.SIGTERM)
		if p.t.Failed() {
			p.t.Logf("%v logged:\n%s", args, p.stderr.tail())
		}
		for _, forbidden := range []string{hush, "DATA RACE", "panic"} {
			require.False(p.t, p.stdout.contains(forbidden) || p.stderr.contains(forbidden), "%q is in: %.3000s", forbidden, p.stderr.String())
		}
		require.NotRegexp(p.t, `v1=[A-Za-z0-9+/]{20}`, p.stderr.String())
	})
}

func (p *process) text() string { return p.stdout.String() + p.stderr.String() }

func (p *process) wait() (exitCode int) {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(2 * time.Minute):
		p.signal(syscall.SIGKILL)
		require.FailNow(p.t, "the process did not end", p.text())
	}
	return p.exitCode
}

func (p *process) stop(signal syscall.Signal) (exitCode int) {
	p.t.Helper()
	p.signal(signal)
	return p.wait()
}

// await returns the groups of the first match in anything that the process has printed.
func (p *process) await(pattern string) (groups []string) {
	p.t.Helper()
	expression := regexp.MustCompile(pattern)
	testenv.Eventually(p.t, func(t require.TestingT) {
		select {
		case <-p.exited:
		default:
			require.Regexp(t, expression, p.text())
		}
	})
	require.Regexp(p.t, expression, p.text())
	return expression.FindStringSubmatch(p.text())[1:]
}

// ok runs a command that must succeed, and returns its standard output.
func (s shell) ok(args ...string) string {
	s.t.Helper()
	p := s.run(args...)
	require.Zero(s.t, p.wait(), p.text())
	return p.stdout.String()
}

// fails runs a command that must exit 1, and returns all that it printed.
func (s shell) fails(args ...string) string {
	s.t.Helper()
	p := s.run(args...)
	require.Equal(s.t, 1, p.wait(), p.text())
	return p.text()
}
