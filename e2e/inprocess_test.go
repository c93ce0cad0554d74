package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/logging"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
	"github.com/allscalereceiver/allscale-receiver/internal/service"
)

// serveInProcess does what `receiver serve` does, with the shell's settings and the tests' time-outs.
// Its background loops take a turn whenever the test waits, and otherwise only every few seconds.
func (s shell) serveInProcess() *process {
	s.t.Helper()
	current := config.NewReloader(s.dotenv(), s.settings)
	settings, err := current()
	require.NoError(s.t, err)
	p := &process{t: s.t, exited: make(chan struct{})}
	log, output := logging.New(&p.stderr, settings.LogFormat, settings.LogLevel)
	reload := make(chan os.Signal, 1)
	ctx, stop := context.WithCancel(context.Background())
	server, err := service.Start(ctx, service.Options{
		Settings: settings, Timeouts: testenv.Timeouts, Reload: reload, Version: "test", Log: log, DroppedLines: output.Dropped,
		LoadKeys: current.Keys, ShortestPause: 5 * time.Second,
	})
	if err != nil {
		stop()
		require.NoError(s.t, err)
	}

	p.signal = func(signal syscall.Signal) {
		if signal == syscall.SIGHUP {
			reload <- signal
			return
		}
		stop()
		require.Equal(s.t, syscall.SIGTERM, signal, "this needs a real process: use spawn")
	}
	go func() {
		defer close(p.exited)
		defer output.Flush()
		if err := server.Run(ctx); err != nil {
			fmt.Fprintln(&p.stderr, err)
			p.exitCode = 1
		}
	}()
	p.checkAtTheEnd([]string{"serve"})
	testenv.WhileWaiting(s.t, server.Turn)
	return p
}

// settings reads the shell's environment and its .env. A file that a variable names is in the shell's folder.
func (s shell) settings() (settings config.Service, err error) {
	variables := map[string]string{}
	for _, pair := range s.env {
		name, value, _ := strings.Cut(pair, "=")
		if strings.HasSuffix(name, "_FILE") && value != "" && !filepath.IsAbs(value) {
			value = filepath.Join(s.dir, value)
		}
		variables[name] = value
	}
	getenv := func(name string) string { return variables[name] }
	parser, err := kong.New(&settings, config.Options(getenv, s.dotenv())...)
	if err == nil {
		_, err = parser.Parse(nil)
	}
	return settings, err
}

func (s shell) dotenv() string { return filepath.Join(s.dir, config.DotenvPath) }
