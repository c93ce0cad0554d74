// Command shop-go is a whole shop that sells one thing. It creates a checkout,
// and fulfils the order when the event comes. Beside `receiver dev`:
//
//	env $(cat .receiver/shop.env) go run ./examples/shop-go -test
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"html/template"
	"log"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

type shop struct {
	webhook *standardwebhooks.Webhook
	// test lets coins that are worth nothing pay an order.
	test bool

	mu     sync.Mutex
	paid   map[string]bool
	orders map[string][]string // what has happened to each
}

func main() {
	s := &shop{paid: map[string]bool{}, orders: map[string][]string{}}
	flag.BoolVar(&s.test, "test", false, "accept test coins")
	flag.Parse()
	var err error
	s.webhook, err = standardwebhooks.NewWebhook(os.Getenv("FORWARD_SECRET"))
	if err != nil || os.Getenv("FORWARD_SECRET") == "" {
		log.Fatal("set FORWARD_SECRET to the receiver's")
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:"+cmp.Or(os.Getenv("PORT"), "3000"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("listening on http://" + listener.Addr().String())

	http.HandleFunc("GET /{$}", s.showOrders)
	http.HandleFunc("POST /buy", s.buy)
	http.HandleFunc("POST /events", s.handleEvent)
	log.Fatal((&http.Server{ReadTimeout: time.Minute}).Serve(listener))
}

// note stands in for the shop's real work. The caller holds the lock.
func (s *shop) note(orderID, what string) {
	fmt.Printf("%s %q\n", what, orderID)
	s.orders[orderID] = append(s.orders[orderID], what)
}

var page = template.Must(template.New("").Parse(`<!doctype html><title>Example shop</title>
<h1>A bag of coffee, 12.34 USD</h1>
<form method="post" action="/buy"><button>Buy</button></form>
<p><a href="/">Refresh the orders</a></p>
<ul>{{range $id, $notes := .}}<li>{{$id}}{{range $notes}}, {{.}}{{end}}</li>{{end}}</ul>`))

func (s *shop) showOrders(w http.ResponseWriter, _ *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = page.Execute(w, s.orders)
}
