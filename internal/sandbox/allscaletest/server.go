// Package allscaletest runs the stand-in for a test, which may script its intents and spoil its replies.
package allscaletest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
)

// Reply is an answer before it is signed and sent.
type Reply = standin.Reply

// Server knows one store.
type Server struct {
	*httptest.Server
	tb      testing.TB
	standIn *standin.Server

	mu     sync.Mutex
	calls  []string
	tamper func(call int, r *Reply)
}

// New starts a server that signs its replies.
func New(tb testing.TB, key, secret string) *Server {
	tb.Helper()
	s := &Server{tb: tb}
	s.standIn = &standin.Server{Key: key, Secret: secret, SignReplies: true, Tamper: s.intercept}
	s.Server = httptest.NewServer(s.standIn.Handler())
	tb.Cleanup(s.Close)
	return s
}

// SetIntent describes a checkout of 12.34 USDT on a real chain. Members, as JSON text, replace the usual amounts.
func (s *Server) SetIntent(id string, status int, members ...string) {
	if len(members) == 0 {
		members = []string{`"amount_coins":"12.34","coin_symbol":"USDT","actual_paid_amount":"12.34",` +
			`"service_fee_amount":"0.0617","net_income_amount":"12.2783","amount_cents":1234,"currency":1,"currency_symbol":"USD"`}
	}
	var c standin.Checkout
	require.NoError(s.tb, json.Unmarshal(fmt.Appendf(nil, `{"status":%d,"coin_contract":"0xc0","payment_method_type":1,`+
		`"chain_id":137,"tx_hash":"0xfromapi","order_id":"order_from_api",%s}`, status, strings.Join(members, ",")), &c.Intent))
	c.Intent.ID = id
	require.NoError(s.tb, s.standIn.Put(c))
}

// Tamper lets a test change each reply. Calls count from 1.
func (s *Server) Tamper(change func(call int, r *Reply)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tamper = change
}

// Calls returns the paths asked for so far.
func (s *Server) Calls() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.calls)
}

func (s *Server) intercept(r *http.Request, reply *Reply) {
	s.mu.Lock()
	s.calls = append(s.calls, r.URL.Path)
	call := len(s.calls)
	tamper := s.tamper
	s.mu.Unlock()
	if tamper != nil {
		tamper(call, reply)
	}
}
