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
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
)

type commands struct {
	Dev      devCmd      `cmd:"" group:"Try it" help:"Run with no settings, on a private Postgres and Redis."`
	Simulate simulateCmd `cmd:"" group:"Try it" help:"Pay, underpay or fail a checkout of dev's stand-in for AllScale."`
	Send     sendCmd     `cmd:"" group:"Try it" help:"Deliver a signed test webhook."`

	Serve       serveCmd       `cmd:"" group:"Run it" help:"Receive webhooks."`
	Doctor      doctorCmd      `cmd:"" group:"Run it" help:"Check the settings, Postgres, Redis and the clock."`
	Migrate     migrateCmd     `cmd:"" group:"Run it" help:"Create or update the allscale schema."`
	Healthcheck healthcheckCmd `cmd:"" group:"Run it" help:"Exit 0 if the receiver on this machine is ready."`

	Status    statusCmd    `cmd:"" group:"See what has happened" help:"Say whether a person is needed, and what for. Start here."`
	Payments  paymentsCmd  `cmd:"" group:"See what has happened" help:"List, export or follow payments."`
	Events    eventsCmd    `cmd:"" group:"See what has happened" help:"List, export or follow the events that a shop gets."`
	Checkouts checkoutsCmd `cmd:"" aliases:"intents" group:"See what has happened" help:"List or export watched checkouts, paid or not."`
	Refunds   refundsCmd   `cmd:"" group:"See what has happened" help:"List or export the refunds that were recorded."`
	Payouts   payoutsCmd   `cmd:"" group:"See what has happened" help:"List, export or follow payout events."`
	Report    reportCmd    `cmd:"" group:"See what has happened" help:"Sum up a month, or any period, for the books."`

	Cases      casesCmd      `cmd:"" group:"Put things right" help:"See what needs a person, and accept, close or reopen it."`
	Refund     refundCmd     `cmd:"" group:"Put things right" help:"Record a refund that you have made, or void one."`
	Forward    forwardCmd    `cmd:"" group:"Put things right" help:"See and steer the sending of events to the shop."`
	Quarantine quarantineCmd `cmd:"" group:"Put things right" help:"Deal with authentic requests that did not become a row."`
	Reconcile  reconcileCmd  `cmd:"" group:"Put things right" help:"Ask AllScale about checkouts, and store any missed payment."`
	Erase      eraseCmd      `cmd:"" group:"Put things right" help:"Forget a payer, and keep the payment."`
	Restored   restoredCmd   `cmd:"" group:"Put things right" help:"After a restore: start new rows far above any seq that readers have seen."`
	TakeOver   takeOverCmd   `cmd:"" group:"Put things right" help:"After a move: give this database what Redis holds for the one that it replaces."`

	Sign       signCmd       `cmd:"" group:"Tools" help:"Print the headers that sign a request."`
	Verify     verifyCmd     `cmd:"" group:"Tools" help:"Check the signature of a captured request or response."`
	Completion completionCmd `cmd:"" group:"Tools" help:"Print the script that completes commands in bash, zsh or fish."`
	Version    versionCmd    `cmd:"" group:"Tools" help:"Print the version."`
}

const description = `Takes AllScale's payment webhooks, proves each is authentic, writes it to Postgres exactly once, and tells your shop.

Start with "receiver dev". Settings come from flags, then the environment, then .env in the working folder.`

// errReported ends a command that has already said what went wrong.
var errReported = errors.New("failed")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)

	if err := run(ctx); errors.Is(err, errPersonNeeded) {
		os.Exit(2)
	} else if err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "receiver:", config.WithLookalikes(err.Error()))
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

// parse reads the flags, the environment and .env afresh on each call.
func parse() (*commands, *kong.Context, error) {
	var cli commands
	parser, err := kong.New(&cli, append(config.Options(os.Getenv, config.DotenvPath),
		kong.Name("receiver"), kong.Description(description), kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.Help(printHelp))...)
	if err != nil {
		return nil, nil, err
	}
	completeIfAsked(parser)
	args := normaliseArgs(os.Args[1:])
	command, err := parser.Parse(withoutListWord(parser, args))
	if bad, ok := errors.AsType[*config.Error](err); ok {
		return nil, nil, bad
	} else if err != nil {
		return nil, nil, fmt.Errorf("%s (see --help)", withoutSecrets(err.Error(), args))
	}
	return &cli, command, nil
}

// normaliseArgs rewrites the other usual ways to ask for help or the version, such as "help" and "-v", as the parser expects
// them.
func normaliseArgs(args []string) []string {
	switch {
	case len(args) == 0:
		return []string{"--help"}
	case args[0] == "help":
		return slices.Concat(args[1:], []string{"--help"})
	case slices.Contains([]string{"--version", "-version", "-v", "-V"}, args[0]):
		return []string{"version"}
	default:
		return args
	}
}

// withoutListWord drops a needless "list" or "ls" after a command that only lists, so that "payments list" means
// "payments".
func withoutListWord(parser *kong.Kong, args []string) []string {
	if !slices.Contains([]string{"payments", "events", "payouts", "refunds", "checkouts", "intents"}, args[0]) {
		return args
	}
	for i, arg := range args {
		if arg != "list" && arg != "ls" {
			continue
		}
		// Keep the word if it is a flag's value, in which case the arguments before it do not parse.
		if trace, err := kong.Trace(parser, args[:i]); err == nil && trace.Error == nil {
			return slices.Delete(slices.Clone(args), i, i+1)
		}
	}
	return args
}

// printHelp prints a command's help. It hides the flags of `receiver dev`, which needs none, and has the same flags as
// `receiver serve`.
func printHelp(options kong.HelpOptions, ctx *kong.Context) error {
	if command := ctx.Selected(); command != nil && command.Name == "dev" {
		for _, flag := range command.Flags {
			flag.Hidden = true
		}
	}
	return kong.DefaultHelpPrinter(options, ctx)
}

var secretFlag = regexp.MustCompile(`^--.*(secret|previous|token|url)$`)

// withoutSecrets redacts the values of secret flags from one of kong's errors, since kong quotes a value that looks
// like a flag.
func withoutSecrets(message string, args []string) string {
	for i, arg := range args[1:] {
		if secretFlag.MatchString(args[i]) && arg != "" {
			message = strings.ReplaceAll(message, arg, "[redacted]")
		}
	}
	return message
}
