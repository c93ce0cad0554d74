package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// upgrade migrates a large database while an older build serves from it. Any answer but 200 is an error.
func (l *lab) upgrade(ctx context.Context) error {
	if len(l.Beside) == 0 {
		return errors.New("give the older build with --beside")
	}
	database, err := l.filled(ctx, l.Beside[0], l.Backlog)
	if err == nil { // a payout for every hundredth payment, and a registered checkout for each
		_, err = l.sql(ctx, database, `
			INSERT INTO allscale.claim_link_events (store, webhook_id, event, claim_link_id, amount, token_symbol)
			SELECT store, webhook_id, 'claimed', transaction_id, 5, 'USDC' FROM allscale.payments WHERE seq % 100 = 0`, fillIntentsSQL, fillMatchesSQL, "VACUUM ANALYZE")
	}
	if err != nil {
		return err
	}
	took := make(chan time.Duration, 1)
	var migrateErr error
	c := contender{binary: l.Beside[0], database: database, connections: 8, traffic: traffic{pause: 10 * time.Millisecond}}
	length := time.Duration(l.Rounds) * l.Time
	m, err := l.turn(ctx, c, length, func(running) {
		time.Sleep(2 * warmUp)
		start := time.Now()
		migrateErr = l.migrate(ctx, "", database)
		took <- time.Since(start)
	})
	if err != nil {
		return err
	}
	migration := <-took
	if migrateErr != nil || migration+warmUp > length {
		return errors.Join(migrateErr, fmt.Errorf("the migration took %s, and the load ran for %s", migration, length))
	}
	fmt.Printf("The migration took %.1f s. Of %.0f webhooks a second all were answered 200: p99 %.1f ms, at most %.0f ms.\n", migration.Seconds(), m.rate, m.p99, m.slowest)
	cases, err := l.sql(ctx, database, `SELECT count(*)::text FROM allscale.cases`)
	if err != nil {
		return err
	}
	fmt.Printf("It opened %s cases.\n", cases[0])
	return l.drop(ctx, database)
}
