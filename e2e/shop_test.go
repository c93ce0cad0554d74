package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const (
	forwardSecret = "whsec_hushhushhushhushhushhushhushhush"
	apiToken      = "hush-hush-hush-hush-hush"
	withToken     = "API_TOKEN=" + apiToken
)

type event struct {
	ID, Type, Store string
	Seq             int64
	Data            struct {
		Order string `json:"order_id"`
		Match string
	}
	raw    json.RawMessage
	header http.Header
}

// shop takes forwarded events, and checks each with the Standard Webhooks project's own library.
type shop struct {
	*httptest.Server
	t *testing.T

	mu       sync.Mutex
	secret   string
	behave   func(event, http.ResponseWriter, *http.Request) (status int)
	requests int
	accepted []event
}

func newShop(t *testing.T) *shop {
	t.Helper()
	s := &shop{t: t, secret: forwardSecret}
	s.Server = httptest.NewServer(s)
	t.Cleanup(func() { s.CloseClientConnections(); s.Close() })
	return s
}

func (s *shop) settings() []string {
	return []string{"FORWARD_URL=" + s.URL + "/events", "FORWARD_SECRET=" + forwardSecret}
}

func (s *shop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // its sender was killed
	}
	s.mu.Lock()
	s.requests++
	behave := s.behave
	signing := s.secret
	s.mu.Unlock()

	e := event{raw: body, header: r.Header}
	status := http.StatusNoContent
	if verifier, _ := standardwebhooks.NewWebhook(signing); verifier.Verify(body, r.Header) != nil {
		status = http.StatusUnauthorized
	} else if assert.NoError(s.t, json.Unmarshal(body, &e)) && assert.Equal(s.t, e.ID, r.Header.Get("Webhook-Id")) && behave != nil {
		status = behave(e, w, r)
	}
	if status/100 == 2 {
		s.change(func() { s.accepted = append(s.accepted, e) })
	}
	if status != 0 {
		w.WriteHeader(status)
	}
}

func (s *shop) change(apply func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	apply()
}

// answers sets what it does with an authentic event. A status of 0 means that it has been answered.
func (s *shop) answers(behave func(event, http.ResponseWriter, *http.Request) int) {
	s.change(func() { s.behave = behave })
}

func (s *shop) events() (accepted []event) {
	s.change(func() { accepted = slices.Clone(s.accepted) })
	slices.SortStableFunc(accepted, func(a, b event) int { return cmp.Compare(a.Seq, b.Seq) })
	return accepted
}

func (s *shop) asked() (requests int) {
	s.change(func() { requests = s.requests })
	return requests
}

// has waits until it has accepted exactly these orders' events, in the order of their seqs.
func (s *shop) has(orders ...string) {
	s.t.Helper()
	testenv.Eventually(s.t, func(t require.TestingT) { require.Equal(t, orders, ordersOf(s.events())) })
}

func ordersOf(events []event) (orders []string) {
	for _, e := range events {
		orders = append(orders, e.Data.Order)
	}
	return orders
}

// hasAll waits until it has every event of the feed.
func (s *shop) hasAll(d deployment) {
	s.t.Helper()
	testenv.Eventually(s.t, func(t require.TestingT) {
		got := map[string]bool{}
		for _, e := range s.events() {
			got[e.ID] = true
		}
		require.Zero(t, len(slices.DeleteFunc(d.pg.Rows(t, `SELECT id FROM allscale.events`), func(id string) bool { return got[id] })), "events missing")
	})
}

// order pays each order with real coins, through a checkout of the same name.
func (r *receiver) order(ids ...string) {
	r.t.Helper()
	for _, id := range ids {
		r.expect("200 stored", r.payment("order_id="+id, "all_scale_checkout_intent_id="+id, "chain_id=137"))
	}
}

var contract = sync.OnceValues(func() (routers.Router, error) {
	document, err := openapi3.NewLoader().LoadFromFile("../docs/openapi.yaml")
	if err != nil {
		return nil, err
	}
	return legacy.NewRouter(document)
})

// api calls the shop's API, and holds the answer to the OpenAPI file.
func (r *receiver) api(method, path, body string, alter ...func(*http.Request)) (reply sample.Reply, err error) {
	request, err := http.NewRequestWithContext(r.t.Context(), method, r.public+path, strings.NewReader(body))
	router, routerErr := contract()
	if err := errors.Join(err, routerErr); err != nil {
		return reply, err
	}
	request.Header.Set("Authorization", "Bearer "+apiToken)
	for _, change := range alter {
		change(request)
	}
	route, _, routeErr := router.FindRoute(request)
	reply, err = sample.Do(request)
	if err != nil || routeErr != nil {
		return reply, errors.Join(err, routeErr)
	}
	return reply, openapi3filter.ValidateResponse(r.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
		Status:                 reply.Status, Header: reply.Header, Body: io.NopCloser(bytes.NewReader(reply.Body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	})
}

// call takes a request as "METHOD path body", and returns the answer's body.
func (r *receiver) call(status int, request string, alter ...func(*http.Request)) string {
	r.t.Helper()
	parts := strings.SplitN(request+" ", " ", 3)
	reply, err := r.api(parts[0], parts[1], parts[2], alter...)
	require.NoError(r.t, err)
	require.Equal(r.t, status, reply.Status, "%.200s: %s", request, reply.Body)
	return string(reply.Body)
}

// poll starts a long poll, and gives its status and body.
func (r *receiver) poll(after int) <-chan string {
	answered := make(chan string, 1)
	go func() {
		reply, err := r.api(http.MethodGet, fmt.Sprint("/v1/events?wait=25&after=", after), "")
		answered <- fmt.Sprint(reply.Status, " ", string(reply.Body), " ", err)
	}()
	return answered
}
