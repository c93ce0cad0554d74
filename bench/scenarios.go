package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

const connections = 64

// race gives the contenders turns in rotation, and prints their medians.
// Ratios are to the first.
func (l *lab) race(ctx context.Context, title string, contenders ...contender) error {
	fmt.Printf("\n%s: medians of %d turns of %s\n", title, l.Rounds, l.Time)
	turns := make([][]measurement, len(contenders))
	for range l.Rounds {
		for i, c := range contenders {
			m, err := l.turn(ctx, c, l.Time, nil)
			if err != nil {
				return err
			}
			turns[i] = append(turns[i], m)
		}
	}

	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "\ta second\t(slowest-fastest)\tratio\tp50 ms\tp99 ms\tpeak MB\tbytes each\tCPU µs each:\t", strings.Join(processes, "\t"), "\t\n")
	rate := func(m measurement) float64 { return m.rate }
	for i, c := range contenders {
		rates := sorted(turns[i], rate)
		fmt.Fprintf(table, "%s\t%.0f\t(%.0f-%.0f)\t%.2f\t%.2f\t%.2f\t%.0f\t%.0f\t\t", c.name,
			median(turns[i], rate), rates[0], rates[len(rates)-1], median(turns[i], rate)/median(turns[0], rate),
			median(turns[i], func(m measurement) float64 { return m.p50 }),
			median(turns[i], func(m measurement) float64 { return m.p99 }),
			median(turns[i], func(m measurement) float64 { return m.peakMB }),
			median(turns[i], func(m measurement) float64 { return m.bytesEach }))
		for _, name := range processes {
			fmt.Fprintf(table, "%.0f\t", median(turns[i], func(m measurement) float64 { return m.cpu[name] }))
		}
		fmt.Fprintln(table)
	}
	fmt.Fprintln(table, "In every turn, all was answered as expected, the rows added equalled the 200s, and any shop got each event once: matched, if it was registered.")
	return table.Flush()
}

func sorted(turns []measurement, figure func(measurement) float64) (figures []float64) {
	for _, m := range turns {
		figures = append(figures, figure(m))
	}
	slices.Sort(figures)
	return figures
}

func median(turns []measurement, figure func(measurement) float64) float64 {
	figures := sorted(turns, figure)
	return (figures[(len(figures)-1)/2] + figures[len(figures)/2]) / 2
}

func (l *lab) compare(ctx context.Context) error { return l.compareAt(ctx, "", connections, 1) }

func (l *lab) connectionsOr(usual ...int) []int {
	if len(l.Connections) > 0 {
		return l.Connections
	}
	return usual
}

func (l *lab) compareAt(ctx context.Context, remark string, counts ...int) error {
	for _, n := range l.connectionsOr(counts...) {
		var contenders []contender
		if !l.NoPlain {
			contenders = []contender{{name: "plain, one table", connections: n}, {name: "plain", connections: n}}
		}
		for _, binary := range l.Beside {
			contenders = append(contenders, contender{name: filepath.Base(binary), binary: binary, connections: n})
		}
		if err := l.race(ctx, fmt.Sprintf("%d connection(s)%s", n, remark), append(contenders, contender{name: "receiver", connections: n})...); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) kinds(ctx context.Context) error {
	return l.race(ctx, "Kinds of request",
		contender{name: "new", connections: connections},
		contender{name: "duplicate", connections: connections, traffic: traffic{repeat: 50}},
		contender{name: "forged", connections: connections, traffic: traffic{forged: true}})
}

func (l *lab) sizes(ctx context.Context) error {
	var contenders []contender
	for _, kibibytes := range []int{16, 64, 256, 1024} {
		var padding strings.Builder
		for i := uint64(1); padding.Len() < kibibytes<<10-1000; i++ {
			fmt.Fprintf(&padding, `,"k%d":["%x",%d]`, i, i*0x9e3779b97f4a7c15, i)
		}
		contenders = append(contenders, contender{name: fmt.Sprint(kibibytes, " KiB"), connections: 1, traffic: traffic{padding: padding.String()}})
	}
	return l.race(ctx, "Body sizes, on one connection", contenders...)
}

func (l *lab) replicas(ctx context.Context) error {
	return l.race(ctx, "Replicas sharing 64 connections",
		contender{name: "one", connections: connections}, contender{name: "two", replicas: 2, connections: connections})
}

func (l *lab) soak(ctx context.Context) error {
	const samples = 8
	fmt.Printf("\nResident memory over %s of whole checkouts at %d connections\n", l.SoakTime, connections)
	m, err := l.turn(ctx, wholeCheckouts("receiver", connections), l.SoakTime, func(r running) {
		fmt.Printf("To profile: go tool pprof http://%s/debug/pprof/profile?seconds=10\n", r.admin)
		step := l.SoakTime / samples
		for elapsed := step; elapsed <= l.SoakTime; elapsed += step {
			time.Sleep(step)
			fmt.Printf("%8s  %.0f MB\n", elapsed, residentMB(r.Pid()))
		}
	})
	if err == nil {
		fmt.Printf("%.0f a second, p50 %.2f ms, p99 %.2f ms\n", m.rate, m.p50, m.p99)
	}
	return err
}
