package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

func (l *lab) deliver(ctx context.Context) error {
	return l.race(ctx, "From the first request to the last delivery",
		contender{name: "plain, one table", connections: connections}, contender{name: "stored and delivered", connections: connections, forwards: true})
}

func (l *lab) latency(ctx context.Context) error {
	length := time.Duration(l.Rounds) * l.Time
	m, err := l.turn(ctx, contender{connections: 1, forwards: true, traffic: traffic{pause: 100 * time.Millisecond}}, length, nil)
	if delays := m.delivered.Delays; err == nil && len(delays) > 0 {
		fmt.Printf("\nFrom a webhook's arrival to the shop, for %d payments at ten a second: p50 %.1f ms, p99 %.1f ms, at most %.1f ms\n",
			len(delays), milliseconds(delays, 50), milliseconds(delays, 99), milliseconds(delays, 100))
	}
	return err
}

func (l *lab) backlog(ctx context.Context) error {
	database, err := l.filled(ctx, "", l.Backlog)
	if err == nil {
		_, err = l.sql(ctx, database, `INSERT INTO allscale.destinations (name, cursor, began_after) VALUES ('default', 0, 0)`, "CHECKPOINT")
	}
	if err != nil {
		return err
	}
	shop, err := l.startShop(ctx)
	if err != nil {
		return err
	}
	defer shop.Stop()
	r, err := l.start(ctx, contender{database: database}, shop.flags()...)
	if err != nil {
		return err
	}
	defer r.stop()

	fmt.Println("Draining them to a shop:\n delivered  a second  resident MB")
	last := tally{Last: time.Now()}
	got, err := shop.await(ctx, l.Backlog, func(t tally) {
		if t.Events*10/l.Backlog > last.Events*10/l.Backlog {
			fmt.Printf("%10d  %8.0f  %11.0f\n", t.Events, float64(t.Events-last.Events)/t.Last.Sub(last.Last).Seconds(), residentMB(r.Pid()))
			last = t
		}
	})
	if err != nil {
		return err
	}
	return errors.Join(l.checkDelivered(ctx, database, 0, got), l.drop(ctx, database))
}
