// Command receiver takes AllScale's payment webhooks, proves each is authentic,
// and writes it to Postgres exactly once. This package only parses and wires.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
)

type commands struct {
	Serve       serveCmd       `cmd:"" help:"Receive webhooks."`
	Dev         devCmd         `cmd:"" help:"Run with no settings, on a private Postgres and Redis."`
	Send        sendCmd        `cmd:"" help:"Deliver a signed test webhook."`
	Payments    paymentsCmd    `cmd:"" help:"List, export or follow payments."`
	Events      eventsCmd      `cmd:"" help:"List, export or follow the events that a shop gets."`
	Payouts     payoutsCmd     `cmd:"" help:"List, export or follow payout events."`
	Intents     intentsCmd     `cmd:"" help:"List or export watched checkouts, paid or not."`
	Forward     forwardCmd     `cmd:"" help:"See and steer the sending of events to the shop."`
	Quarantine  quarantineCmd  `cmd:"" help:"Deal with authentic requests that did not become a row."`
	Reconcile   reconcileCmd   `cmd:"" help:"Ask AllScale about checkouts, and store any missed payment."`
	Doctor      doctorCmd      `cmd:"" help:"Check the settings, Postgres, Redis and the clock."`
	Migrate     migrateCmd     `cmd:"" help:"Create or update the allscale schema."`
	Restored    restoredCmd    `cmd:"" help:"After a restore: start new rows far above any seq that readers have seen."`
	TakeOver    takeOverCmd    `cmd:"" help:"After a move: give this database what Redis holds for the one that it replaces."`
	Sign        signCmd        `cmd:"" help:"Print the headers that sign a request."`
	Verify      verifyCmd      `cmd:"" help:"Check the signature of a captured request or response."`
	Healthcheck healthcheckCmd `cmd:"" help:"Exit 0 if the receiver on this machine is ready."`
	Version     versionCmd     `cmd:"" help:"Print the version."`
}

const description = `Takes AllScale's payment webhooks, proves each is authentic, and writes it to Postgres exactly once.

Start with "receiver dev". Settings come from flags, then the environment, then .env in the working folder.`

const dotenvPath = ".env"

// errReported ends a command that has already said what went wrong.
var errReported = errors.New("failed")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)

	if err := run(ctx); err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "receiver:", err)
		}
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	_, command, err := parse()
	if err != nil {
		return err
	}
	command.BindTo(ctx, (*context.Context)(nil))
	return command.Run()
}

// parse reads the flags, the environment and .env as they are now.
func parse() (*commands, *kong.Context, error) {
	var cli commands
	parser, err := kong.New(&cli, append(config.Options(dotenvPath),
		kong.Name("receiver"), kong.Description(description), kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}))...)
	if err != nil {
		return nil, nil, err
	}
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := parser.Parse(args)
	if bad, ok := errors.AsType[*config.Error](err); ok {
		return nil, nil, bad
	} else if err != nil {
		return nil, nil, fmt.Errorf("%s (see --help)", withoutSecrets(err.Error(), args))
	}
	return &cli, command, nil
}

var secretFlag = regexp.MustCompile(`^--.*(secret|previous|token|url)$`)

// withoutSecrets is for kong's errors, which quote a value that looks like a flag.
func withoutSecrets(message string, args []string) string {
	for i, arg := range args[1:] {
		if secretFlag.MatchString(args[i]) && arg != "" {
			message = strings.ReplaceAll(message, arg, "[redacted]")
		}
	}
	return message
}
