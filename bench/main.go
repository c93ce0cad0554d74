// Command bench measures bin/receiver against a plain receiver, in turns, on a
// Postgres and Redis of its own. It sends only to loopback, for a bounded time.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type options struct {
	Scenarios   []string      `arg:"" optional:"" enum:"checkout,registration,polling,compare,deliver,latency,backlog,disk,kinds,sizes,replicas,soak,scale,upgrade" help:"Any of ${enum}. Default: checkout and compare."`
	Rounds      int           `default:"5" help:"Turns that each contender gets. Figures are medians."`
	Time        time.Duration `default:"8s" help:"The length of a turn, after a second's warm-up."`
	SoakTime    time.Duration `default:"4m" help:"The length of the soak."`
	Stored      int           `default:"5000000" help:"Payments in the larger table of scale. The smaller has a tenth."`
	Backlog     int           `default:"1000000" help:"Events that wait in backlog, and payments that upgrade migrates."`
	Connections []int         `help:"Those of checkout, compare and disk. Default: 64; 64,1; and 256,64,8,1."`
	SyncDelay   time.Duration `default:"2ms" help:"What disk adds to each of Postgres's flushes."`
	Beside      []string      `type:"existingfile" placeholder:"FILE" help:"Other builds, which get turns in checkout, compare and disk. upgrade starts from the first."`
	NoPlain     bool          `help:"Leave the plain receivers out of checkout, compare and disk."`
	Postgres    []string      `placeholder:"NAME=VALUE" help:"Settings for Postgres, which otherwise has its defaults."`
	Binary      string        `default:"bin/receiver" type:"existingfile" help:"The receiver to measure."`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parse(args []string) (options, error) {
	var o options
	_, err := kong.Must(&o, kong.Name("bench")).Parse(args)
	// kong would take a default of several arguments for one.
	if len(o.Scenarios) == 0 {
		o.Scenarios = []string{"checkout", "compare"}
	}
	return o, err
}

func run(ctx context.Context) error {
	if len(os.Args) > 1 && os.Args[1] == plainCommand {
		return servePlain(ctx, os.Args[2], os.Args[3], os.Args[4], os.Args[5])
	}
	if len(os.Args) > 1 && os.Args[1] == shopCommand {
		return serveShop(ctx, os.Args[2])
	}
	o, err := parse(os.Args[1:])
	if err != nil {
		return err
	}
	l, err := newLab(ctx, o)
	if err != nil {
		return err
	}
	defer l.close()
	scenarios := map[string]func(context.Context) error{
		"checkout": l.checkout, "registration": l.registration, "polling": l.polling,
		"compare": l.compare, "deliver": l.deliver, "latency": l.latency, "backlog": l.backlog, "disk": l.disk, "upgrade": l.upgrade,
		"kinds": l.kinds, "sizes": l.sizes, "replicas": l.replicas, "soak": l.soak, "scale": l.scale,
	}
	for _, name := range o.Scenarios {
		if err := scenarios[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
