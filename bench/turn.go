package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"
)

// measurement is one turn, or the median of several.
type measurement struct {
	rate, p50, p99, slowest, peakMB, bytesEach float64
	// cpu is in microseconds for each request, or each whole checkout, by the names in processes.
	cpu map[string]float64
	// delivered is what the shop got, if there was one.
	delivered tally
}

// turn starts a contender, loads it, and checks that the rows equal the 200s, and the shop's events the rows.
func (l *lab) turn(ctx context.Context, c contender, length time.Duration, meanwhile func(running)) (m measurement, err error) {
	if c.database == "" {
		c.database, err = l.newDatabase(ctx, c.binary)
		if err != nil {
			return m, err
		}
		defer func() { err = errors.Join(err, l.drop(ctx, c.database)) }()
	}
	before, err := l.settle(ctx, c)
	if err != nil {
		return m, err
	}
	pids := map[string][]int{"Postgres": {l.postgres.Pid()}, "Redis": {l.redis.Pid()}, "load": {os.Getpid()}}
	var shop shop
	if c.forwards {
		shop, err = l.startShop(ctx)
		if err != nil {
			return m, err
		}
		defer shop.Stop()
		pids["shop"] = []int{shop.Pid()}
	}
	var addrs []string
	for i := range max(1, c.replicas) {
		r, err := l.start(ctx, c, shop.flags()...)
		if err != nil {
			return m, err
		}
		defer r.stop()
		addrs = append(addrs, r.Addr())
		pids["receiver"] = append(pids["receiver"], r.Pid())
		if i == 0 && meanwhile != nil {
			go meanwhile(r)
		}
	}

	stopMeter := startMeter(pids)
	start := time.Now()
	result, err := c.load(ctx, addrs, c.connections, length)
	if err == nil && c.forwards {
		m.delivered, err = shop.await(ctx, result.payments, nil)
	}
	m.cpu, m.peakMB = stopMeter(result.requests)
	if err != nil {
		return m, err
	}

	after, err := l.usage(ctx, c.database)
	if err != nil {
		return m, err
	}
	payments := after.payments - before.payments
	registrations := after.registrations - before.registrations
	if payments != result.payments || registrations != result.registrations || len(result.latencies) == 0 {
		return m, fmt.Errorf("%s: %d payments and %d registrations were answered 200, and %d and %d were added",
			c.name, result.payments, result.registrations, payments, registrations)
	}
	if c.forwards && m.delivered.Matched != registrations {
		return m, fmt.Errorf("%s: %d checkouts were registered, and the shop got %d as matched", c.name, registrations, m.delivered.Matched)
	}
	m.rate = float64(len(result.latencies)) / length.Seconds()
	m.p50 = milliseconds(result.latencies, 50)
	m.p99 = milliseconds(result.latencies, 99)
	m.slowest = milliseconds(result.latencies, 100)
	m.bytesEach = float64(after.bytes) / float64(max(1, after.payments, after.registrations))
	if c.forwards {
		m.rate = float64(result.payments) / m.delivered.Last.Sub(start).Seconds()
		return m, l.checkDelivered(ctx, c.database, before.lastSeq, m.delivered)
	}
	return m, nil
}

func milliseconds(sorted []time.Duration, percentile int) float64 {
	return sorted[min(len(sorted)*percentile/100, len(sorted)-1)].Seconds() * 1000
}
