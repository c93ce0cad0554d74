package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"
)

// allScale takes the receiver's polling. Nobody pays a checkout, unless it is among the confirmed.
type allScale struct {
	*httptest.Server
	confirmed sync.Map
}

func startAllScale() *allScale {
	api := new(allScale)
	routes := http.NewServeMux()
	routes.HandleFunc("GET /v1/checkout_intents/{id}", func(w http.ResponseWriter, r *http.Request) {
		status := 1
		if _, paid := api.confirmed.Load(r.PathValue("id")); paid {
			status = 20
		}
		w.Header().Set("Content-Type", "application/json")
		//nolint:gosec // The ids are our own.
		fmt.Fprintf(w, `{"code":0,"payload":{"all_scale_checkout_intent_id":%q,"status":%d,"amount_coins":"12.34","coin_symbol":"USDT"}}`, r.PathValue("id"), status)
	})
	api.Server = httptest.NewServer(routes)
	return api
}

// polling loses some webhooks behind idle checkouts, at the default rate and grace time.
func (l *lab) polling(ctx context.Context) error {
	const (
		grace = time.Minute
		fresh = 8 // which are paid at ages that are spread over their first minute
	)
	database, err := l.newDatabase(ctx, "")
	if err != nil {
		return err
	}
	r, err := l.start(ctx, contender{database: database})
	if err != nil {
		return err
	}
	defer r.stop()
	_, err = l.sql(ctx, database,
		`INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, watched_at, next_check_at)
		 VALUES ('default', 'asked', 1, now() - interval '1 day', now() + interval '9 hours')`,
		`SELECT allscale.expect_payment('default', 'idle' || n)::text FROM generate_series(1, 1000) n`,
		fmt.Sprintf(`SELECT allscale.expect_payment('default', 'new' || n)::text FROM generate_series(1, %d) n`, fresh))
	if err != nil {
		return err
	}

	paidAt := map[string]time.Time{}
	pay := func(id string) {
		l.allScale.confirmed.Store(id, true)
		paidAt[id] = time.Now()
	}
	for n := 1; n <= fresh; n++ {
		pay(fmt.Sprint("new", n))
		time.Sleep(time.Minute / (fresh + 1))
	}
	pay("asked")
	if _, err := fetch(ctx, "http://"+r.Addr()+"/v1/checkouts/default/asked"); err != nil {
		return err
	}

	fmt.Println("\nBehind 1,000 idle checkouts, a lost webhook was recovered so long after its grace time:")
	for deadline := time.Now().Add(5 * time.Minute); len(paidAt) > 0; time.Sleep(100 * time.Millisecond) {
		stored, err := l.sql(ctx, database, `SELECT checkout_intent_id FROM allscale.payments`)
		if err != nil || time.Now().After(deadline) {
			return errors.Join(err, fmt.Errorf("%d were not recovered", len(paidAt)))
		}
		for _, id := range stored {
			if at, waiting := paidAt[id]; waiting {
				fmt.Printf("%8s  %.1f s\n", id, (time.Since(at) - grace).Seconds())
				delete(paidAt, id)
			}
		}
	}
	return l.drop(ctx, database)
}
