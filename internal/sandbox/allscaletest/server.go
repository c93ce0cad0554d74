// Package allscaletest is a mock of AllScale's API on loopback. It checks and
// makes signatures with its own code, so that it can catch a fault in ours.
package allscaletest

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// Reply is an answer before it is signed and sent.
type Reply struct {
	Status int
	Body   string
	Header http.Header

	// What the signature is made from. With no Secret the reply is unsigned.
	Secret, RequestNonce, Nonce string
	Time                        time.Time
	// SentBody, if set, replaces Body after signing.
	SentBody string
}

// Refuse turns the reply into one of AllScale's errors.
func (r *Reply) Refuse(status, code int) {
	r.Status = status
	r.Body = fmt.Sprintf(`{"code":%d,"payload":null,"error":{"message":"refused"},"request_id":"req_mock"}`, code)
}

// Server knows one store.
type Server struct {
	*httptest.Server
	key, secret string

	mu      sync.Mutex
	intents map[string]string
	nonces  map[string]bool
	calls   []string
	tamper  func(call int, r *Reply)
}

// New starts a server that signs its replies.
func New(tb testing.TB, key, secret string) *Server {
	tb.Helper()
	s := &Server{key: key, secret: secret, intents: map[string]string{}, nonces: map[string]bool{}}
	s.Server = httptest.NewServer(s)
	tb.Cleanup(s.Close)
	return s
}

// SetIntent describes a checkout of 12.34 USDT. Members, as JSON text, replace the usual amounts.
func (s *Server) SetIntent(id string, status int, members ...string) {
	if len(members) == 0 {
		members = []string{`"amount_coins":"12.34","coin_symbol":"USDT","actual_paid_amount":"12.34",` +
			`"service_fee_amount":"0.0617","net_income_amount":"12.2783","amount_cents":1234,"currency":1,"currency_symbol":"USD"`}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.intents[id] = fmt.Sprintf(`{"all_scale_checkout_intent_id":%q,"status":%d,"coin_contract":"0xc0","payment_method_type":1,`+
		`"chain_id":137,"tx_hash":"0xfromapi","tx_from":null,"order_id":"order_from_api","user_id":null,%s}`, id, status, strings.Join(members, ","))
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
	return append([]string(nil), s.calls...)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.calls = append(s.calls, r.URL.Path)
	reply, call, tamper := s.answer(r), len(s.calls), s.tamper
	s.mu.Unlock()

	reply.Header, reply.Secret, reply.RequestNonce, reply.Nonce, reply.Time = w.Header(), s.secret, r.Header.Get("X-Nonce"), rand.Text(), time.Now()
	if tamper != nil {
		tamper(call, &reply)
	}
	if reply.Secret != "" {
		timestamp := strconv.FormatInt(reply.Time.Unix(), 10)
		reply.Header.Set("X-Response-Timestamp", timestamp)
		reply.Header.Set("X-Response-Nonce", reply.Nonce)
		reply.Header.Set("X-Response-Signature", sign(reply.Secret,
			strconv.Itoa(reply.Status), r.URL.EscapedPath(), reply.RequestNonce, hash(""), timestamp, reply.Nonce, hash(reply.Body)))
	}
	if reply.SentBody != "" {
		reply.Body = reply.SentBody
	}
	w.WriteHeader(reply.Status)
	fmt.Fprint(w, reply.Body)
}

func (s *Server) answer(r *http.Request) (reply Reply) {
	timestamp, nonce := r.Header.Get("X-Timestamp"), r.Header.Get("X-Nonce")
	seconds, _ := strconv.ParseInt(timestamp, 10, 64)
	fresh := nonce != "" && !s.nonces[nonce] && time.Since(time.Unix(seconds, 0)).Abs() <= 5*time.Minute
	s.nonces[nonce] = true

	payload := s.intents[strings.TrimPrefix(r.URL.Path, "/v1/checkout_intents/")]
	if r.URL.Path == "/v1/test/ping" {
		payload = `{"pong":"ok"}`
	}
	switch {
	case r.Header.Get("X-Api-Key") != s.key:
		reply.Refuse(http.StatusUnauthorized, 20001)
	case !fresh || r.Header.Get("X-Signature") != sign(s.secret, r.Method, r.URL.EscapedPath(), r.URL.RawQuery, timestamp, nonce, hash("")):
		reply.Refuse(http.StatusUnauthorized, 20002)
	case payload == "":
		reply.Refuse(http.StatusNotFound, 50001)
	default:
		reply.Status, reply.Body = http.StatusOK, `{"code":0,"payload":`+payload+`,"error":null,"request_id":"req_mock"}`
	}
	return reply
}

func hash(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

func sign(secret string, lines ...string) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(strings.Join(lines, "\n")))
	return "v1=" + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
