package main

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
)

// wholeCheckouts is what the README recommends: each is registered, paid, matched and delivered.
func wholeCheckouts(name string, connections int) contender {
	return contender{name: name, connections: connections, forwards: true, traffic: traffic{registers: true}}
}

func (l *lab) checkout(ctx context.Context) error {
	for _, n := range l.connectionsOr(connections) {
		var contenders []contender
		if !l.NoPlain {
			contenders = []contender{{name: "plain, one table", connections: n}}
		}
		title := fmt.Sprintf("Registered, paid, matched and delivered, on %d connection(s)", n)
		if err := l.race(ctx, title, append(contenders, wholeCheckouts("whole checkouts", n))...); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) registration(ctx context.Context) error {
	return l.race(ctx, "One connection",
		contender{name: "webhook", connections: 1},
		contender{name: "registration", connections: 1, traffic: traffic{registers: true, unpaid: true}})
}

// startAllScale takes the receiver's polling, and says of every checkout that it is being paid.
func startAllScale() *httptest.Server {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /v1/checkout_intents/{id}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"code":0,"payload":{"all_scale_checkout_intent_id":%q,"status":2,"amount_coins":"12.34","coin_symbol":"USDT"}}`, r.PathValue("id")) //nolint:gosec // Our own ids.
	})
	return httptest.NewServer(routes)
}
