// Command shop-go is a whole shop that sells bags of coffee. Beside `receiver dev`:
//
//	env $(cat .receiver/shop.env) go run ./examples/shop-go -test
//
// Start reading at events.go. The rule is in examples/orders.
// It has no accounts: a real shop shows and changes only the orders of the customer who is signed in.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

type server struct {
	shop     orders.Shop
	url      string // where a payer comes back to
	db       *pgxpool.Pool
	receiver receiver
	webhook  *standardwebhooks.Webhook
}

func main() {
	shop := orders.Shop{Store: cmp.Or(os.Getenv("STORE"), "default")}
	flag.BoolVar(&shop.Test, "test", false, "accept test coins, and pretend to take cards")
	flag.Parse()
	log.Fatal(run(context.Background(), shop))
}

func run(ctx context.Context, shop orders.Shop) error {
	webhook, err := standardwebhooks.NewWebhook(setting("FORWARD_SECRET"))
	if err != nil {
		return fmt.Errorf("FORWARD_SECRET: %w", err)
	}
	db, err := pgxpool.New(ctx, setting("SHOP_DATABASE_URL"))
	if err != nil {
		return err
	}
	if _, err := db.Exec(ctx, orders.Schema); err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+cmp.Or(os.Getenv("PORT"), "3000"))
	if err != nil {
		return err
	}
	address := "http://" + listener.Addr().String()
	s := &server{
		shop:     shop,
		url:      cmp.Or(os.Getenv("SHOP_URL"), address),
		db:       db,
		receiver: receiver{url: setting("RECEIVER_URL"), token: setting("API_TOKEN"), shop: shop},
		webhook:  webhook,
	}
	fmt.Println("listening on", address)
	return (&http.Server{Handler: s.routes(), ReadTimeout: time.Minute}).Serve(listener)
}

func setting(name string) string {
	value := os.Getenv(name)
	if value == "" {
		log.Fatal("set ", name)
	}
	return value
}

func (s *server) routes() http.Handler {
	routes := http.NewServeMux()
	routes.Handle("POST /events", handler(s.handleEvent))
	routes.Handle("GET /{$}", handler(s.showFront))
	routes.Handle("POST /buy", handler(s.buy))
	routes.Handle("GET /orders/{id}", handler(s.showOrder))
	routes.Handle("POST /orders/{id}/pay", handler(s.pay))
	routes.Handle("POST /orders/{id}/cart", handler(s.changeCart))
	routes.Handle("POST /orders/{id}/cancel", handler(s.cancel))
	if s.shop.Test {
		routes.Handle("POST /orders/{id}/card", handler(s.payByCard))
	}
	return http.NewCrossOriginProtection().Handler(routes)
}

// handler turns an error into an answer.
type handler func(http.ResponseWriter, *http.Request) error

// refusal is an error that whoever sent the request may read.
type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 8<<20)
	err := h(w, r)
	if refused, ok := errors.AsType[refusal](err); ok {
		http.Error(w, refused.text, refused.status)
	} else if errors.Is(err, orders.ErrClosed) {
		http.Error(w, err.Error(), http.StatusConflict)
	} else if err != nil {
		log.Print(err)
		http.Error(w, "something went wrong: please try again", http.StatusInternalServerError)
	}
}
