// Command testservers runs a command, usually go test, with one Postgres and one Redis for all of its
// packages. They are containers where a Docker engine answers, and otherwise the installed programs.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "testservers:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New("give a command to run")
	}
	// Ctrl-C ends the command, and the servers are then stopped in good order.
	ctx, release := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer release()

	startPostgres, startRedis := testenv.StartSharedPostgres, testenv.StartSharedRedis
	if dockerAnswers() {
		startPostgres, startRedis = startPostgresContainer, startRedisContainer
	}
	postgres, stopPostgres, err := startPostgres()
	if err != nil {
		return err
	}
	defer stopPostgres()
	redis, stopRedis, err := startRedis()
	if err != nil {
		return err
	}
	defer stopRedis()

	command := exec.CommandContext(ctx, args[0], args[1:]...)
	command.Env = append(os.Environ(), testenv.PostgresVariable+"="+postgres, testenv.RedisVariable+"="+redis)
	command.Stdout = os.Stdout
	command.Stderr = os.Stderr
	return command.Run()
}
