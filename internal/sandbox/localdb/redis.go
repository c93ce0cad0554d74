package localdb

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// StartRedis starts a server whose files are in dir, set up as the rescue
// stream needs: an append-only file, and no eviction. It prefers the given port.
func StartRedis(ctx context.Context, dir string, port int, args ...string) (*Server, error) {
	program, err := exec.LookPath("redis-server")
	if err != nil {
		program, err = exec.LookPath("valkey-server")
		if err != nil {
			return nil, fmt.Errorf("redis-server %w", ErrNotInstalled)
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	port, err = FreePort(ctx, port)
	if err != nil {
		return nil, err
	}
	server := &Server{
		Program: program, Dir: dir, Port: port, Ready: "Ready to accept connections", Quit: syscall.SIGTERM,
		Args: append([]string{
			"--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--save", "", "--appendonly", "yes", "--maxmemory-policy", "noeviction",
		}, args...),
	}
	return server, server.Start(ctx)
}
