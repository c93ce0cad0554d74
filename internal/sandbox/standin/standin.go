// Package standin plays AllScale's checkout API on loopback. It is built from
// AllScale's documentation, and is not AllScale.
package standin

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Server is the stand-in for AllScale. It serves one store.
type Server struct {
	Key, Secret string
	// SignReplies has the API sign its replies, as AllScale does for a store with signed_response on.
	SignReplies bool
	// Deliver sends a checkout webhook's body.
	Deliver func(ctx context.Context, body []byte) error
	// Changed, if set, is told of each checkout that has a new status.
	Changed func(ctx context.Context, id string)
	// Tamper, if set, may change each reply of the API before it is signed.
	Tamper func(*http.Request, *Reply)

	mu        sync.Mutex
	folder    string // if empty, checkouts are kept only in memory
	checkouts map[string]Checkout
	nonces    map[string]time.Time
}

// Checkout is an intent, and what the API does not show of it.
type Checkout struct {
	Intent      Intent          `json:"intent"`
	Description string          `json:"order_description"`
	UserName    *string         `json:"user_name"`
	RedirectURL string          `json:"redirect_url"`
	Extra       json.RawMessage `json:"extra"`
	// Denial is set while the API denies the checkout's webhook. Intent then has that webhook's transaction.
	Denial Denial `json:"denial,omitempty"`
}

// Intent is the payload of GET /v1/checkout_intents/{id}.
type Intent struct {
	ID                string         `json:"all_scale_checkout_intent_id"`
	Status            payload.Status `json:"status"`
	AmountCoins       string         `json:"amount_coins"`
	CoinSymbol        string         `json:"coin_symbol"`
	CoinContract      string         `json:"coin_contract"`
	PaymentMethodType int            `json:"payment_method_type"`
	// For an order that is priced in a coin, this is hundredths of the coin, and Currency is nil.
	AmountCents      *int64  `json:"amount_cents"`
	Currency         *int64  `json:"currency"`
	CurrencySymbol   *string `json:"currency_symbol"`
	CurrencyRate     *string `json:"currency_rate"`
	ChainID          *int64  `json:"chain_id"`
	TxHash           *string `json:"tx_hash"`
	TxFrom           *string `json:"tx_from"`
	TxTo             *string `json:"tx_to"`
	OrderID          *string `json:"order_id"`
	UserID           *string `json:"user_id"`
	ActualPaidAmount *string `json:"actual_paid_amount"`
	ServiceFeeAmount *string `json:"service_fee_amount"`
	NetIncomeAmount  *string `json:"net_income_amount"`
}

// Handler serves the API, and the checkout pages. Call it once, before the server's other methods.
func (s *Server) Handler() http.Handler {
	s.checkouts = map[string]Checkout{}
	s.nonces = map[string]time.Time{}
	routes := http.NewServeMux()
	routes.Handle("GET /v1/test/ping", s.signed(ping))
	routes.Handle("GET /v1/test/fail", s.signed(fail))
	routes.Handle("POST /v1/test/post", s.signed(echo))
	routes.Handle("POST /v1/checkout_intents/{$}", s.signed(s.create))
	routes.Handle("GET /v1/checkout_intents/{id}", s.signed(s.intent))
	routes.Handle("GET /v1/checkout_intents/{id}/status", s.signed(s.status))
	routes.Handle("/v1/checkout_intents", s.signed(noRoute)) // without this, ServeMux would redirect to the path with a slash
	routes.Handle("/", s.signed(noRoute))
	routes.HandleFunc("GET /pay/{id}", s.showPage)
	routes.HandleFunc("POST /pay/{id}", s.choose)
	return routes
}

// KeepIn stores checkouts in folder, one in each file, so that they survive a restart.
func (s *Server) KeepIn(folder string) error {
	s.folder = folder
	return os.MkdirAll(folder, 0o700)
}

// Put adds or replaces a checkout.
func (s *Server) Put(c Checkout) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.save(c)
}

func (s *Server) save(c Checkout) error {
	if s.folder == "" {
		s.checkouts[c.Intent.ID] = c
		return nil
	}
	data, err := json.Marshal(c)
	path := filepath.Join(s.folder, c.Intent.ID+".json")
	if err := errors.Join(err, os.WriteFile(path+".new", data, 0o600)); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

var (
	errUnknown = errors.New("the stand-in has no such checkout")
	madeHere   = regexp.MustCompile(`^[0-9a-f]{24}$`)
)

func (s *Server) get(id string) (Checkout, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.load(id)
}

func (s *Server) load(id string) (Checkout, error) {
	c, found := s.checkouts[id]
	if found {
		return c, nil
	} else if s.folder == "" || !madeHere.MatchString(id) {
		return c, errUnknown
	}
	data, err := os.ReadFile(filepath.Join(s.folder, id+".json"))
	if errors.Is(err, fs.ErrNotExist) {
		return c, errUnknown
	} else if err != nil {
		return c, err
	}
	return c, json.Unmarshal(data, &c)
}
