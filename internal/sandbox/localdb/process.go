// Package localdb runs a private Postgres and Redis from the installed
// programs, on loopback, for `receiver dev`, the tests and the benchmark.
package localdb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"
)

const (
	startTimeout = 2 * time.Minute // crash recovery can be slow
	stopTimeout  = time.Minute
)

// ErrNotInstalled means that a server's program was not found.
var ErrNotInstalled = errors.New("is not installed")

// Server is a child process that can be started, stopped and started again.
type Server struct {
	Program string
	Args    []string
	Env     []string // added to the variables from childEnv
	Dir     string   // its working folder, which gets its log
	Port    int
	Ready   string // what it logs once it serves
	Quit    syscall.Signal
	Account *syscall.Credential // nil to run as ourselves

	process *os.Process
	exited  chan struct{}
}

// Addr is the server's host:port.
func (s *Server) Addr() string { return loopback(s.Port) }

// Pid is the id of the process last started.
func (s *Server) Pid() int { return s.process.Pid }

// Exited is closed when the process last started has ended.
func (s *Server) Exited() <-chan struct{} { return s.exited }

// LogPath is where the server's output goes.
func (s *Server) LogPath() string { return filepath.Join(s.Dir, filepath.Base(s.Program)+".log") }

// Start starts the server, and returns once its log says that it is ready. The port is not probed, since whatever
// answers there might be some other process.
func (s *Server) Start(ctx context.Context) error {
	if err := s.launch(); err != nil {
		return fmt.Errorf("start %s: %w", s.Program, err)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if log, _ := os.ReadFile(s.LogPath()); bytes.Contains(log, []byte(s.Ready)) {
			return nil
		}
		select {
		case <-s.exited:
			log, _ := os.ReadFile(s.LogPath())
			return fmt.Errorf("%s stopped as it started:\n%s", s.Program, bytes.TrimSpace(log[max(0, len(log)-2000):]))
		case <-ctx.Done():
			s.Stop()
			return fmt.Errorf("%s did not become ready (see %s): %w", s.Program, s.LogPath(), ctx.Err())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (s *Server) launch() error {
	log, err := os.OpenFile(s.LogPath(), os.O_CREATE|os.O_TRUNC|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(s.Program, s.Args...) //nolint:noctx // Stop ends it, in good order.
	cmd.Dir = s.Dir
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.Env = append(childEnv(), s.Env...)
	// The server gets its own process group, so that Ctrl-C reaches the receiver first and requests can finish.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: s.Account}
	endWithParent(cmd.SysProcAttr, s.Quit)

	started := make(chan error)
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		// Linux sends Pdeathsig when the thread that started the child ends, so this thread must outlive the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return err
	}
	s.process = cmd.Process
	s.exited = exited
	return nil
}

// childEnv returns a minimal environment, so that a child gets neither our secrets nor PG* variables meant for another
// server.
func childEnv() []string {
	env := []string{"LC_ALL=C"}
	for _, name := range []string{"PATH", "TZ", "LD_LIBRARY_PATH"} {
		if value, set := os.LookupEnv(name); set {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// Stop shuts the server down in good order, and waits for it.
func (s *Server) Stop() {
	if s.process == nil {
		return
	}
	_ = s.process.Signal(s.Quit) // fails only if it has already ended
	select {
	case <-s.exited:
	case <-time.After(stopTimeout):
		_ = s.process.Kill()
		<-s.exited
	}
}

// FreePort returns preferred if it is free, or else a random free port. The random port is below the ephemeral range,
// where an outgoing connection could take it before the server does.
func FreePort(ctx context.Context, preferred int) (int, error) {
	var listen net.ListenConfig
	port := preferred
	err := errors.New("none was tried")
	for range 100 {
		if port != 0 {
			var listener net.Listener
			listener, err = listen.Listen(ctx, "tcp", loopback(port))
			if err == nil {
				return port, listener.Close()
			}
		}
		port = 10000 + rand.IntN(22000) //nolint:gosec // Any port will do.
	}
	return 0, fmt.Errorf("find a free port: %w", err)
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }
