package shopapi

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/idle"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/storetest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	token = "a-token-of-enough-characters"
	// What the handler behind the API answers.
	passedOn = http.StatusTeapot
)

type served struct {
	*API
	handler http.Handler
}

func serve(db *storetest.Replica) served {
	api := &API{
		Checkouts: db.Registry,
		Feed:      db.Reader,
		Timeouts:  testenv.Timeouts,
		Ring:      keyring.New(keyring.Keys{APIToken: secret.New(token), Stores: []keyring.Store{{Name: "default"}}}),
		Pacer:     idle.New(0, nil),
		Reporter:  health.NewReporter(),
		Metrics:   metrics.New("test"),
		CheckSoon: func(string, string) {},
		Log:       slog.New(slog.DiscardHandler),
	}
	return served{api, api.Before(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(passedOn) }))}
}

// withoutPostgres is for requests that must be decided before it is asked.
func withoutPostgres(t *testing.T) served {
	t.Helper()
	return serve(storetest.Open(t, "postgres://nobody@127.0.0.1:1/none"))
}

// askAs takes a request as "METHOD path body".
func (s served) askAs(t *testing.T, authorization, request string) *httptest.ResponseRecorder {
	t.Helper()
	parts := strings.SplitN(request+" ", " ", 3)
	r := httptest.NewRequestWithContext(t.Context(), parts[0], parts[1], strings.NewReader(parts[2]))
	r.Header.Set("Authorization", authorization)
	reply := httptest.NewRecorder()
	s.handler.ServeHTTP(reply, r)
	return reply
}

func (s served) ask(t *testing.T, request string) *httptest.ResponseRecorder {
	t.Helper()
	return s.askAs(t, "Bearer "+token, request)
}

// refusal gives a problem's status and field.
func refusal(t *testing.T, reply *httptest.ResponseRecorder) string {
	t.Helper()
	require.Equal(t, "application/problem+json", reply.Header().Get("Content-Type"), reply.Body.String())
	var p problem
	require.NoError(t, json.Unmarshal(reply.Body.Bytes(), &p))
	require.Equal(t, reply.Code, p.Status)
	return strings.TrimSpace(fmt.Sprint(p.Status, " ", p.Field))
}

func TestOnlyTheTokenGetsIn(t *testing.T) {
	s := withoutPostgres(t)
	for authorization, want := range map[string]string{
		"":                       "401 Authorization",
		"Bearer":                 "401 Authorization",
		token:                    "401 Authorization",
		"Basic " + token:         "401 Authorization",
		"Bearer " + token[1:]:    "401 Authorization",
		"Bearer " + token + "x":  "401 Authorization",
		"bearer  " + token + " ": "400 limit",
	} {
		require.Equal(t, want, refusal(t, s.askAs(t, authorization, "GET /v1/events?limit=0")), authorization)
	}
}

func TestAllElseIsPassedOnToTheWebhooks(t *testing.T) {
	s := withoutPostgres(t)
	for _, request := range []string{"POST /v1/events", "POST /webhooks/allscale", "GET /readyz"} {
		require.Equal(t, passedOn, s.ask(t, request).Code, request)
	}
	s.Ring.Replace(keyring.Keys{})
	require.Equal(t, passedOn, s.askAs(t, "Bearer ", "GET /v1/events").Code, "with no token there is no API")
}

func TestABadRequestNamesItsField(t *testing.T) {
	s := withoutPostgres(t)
	const put = "PUT /v1/checkouts/default/i "
	for _, row := range [][2]string{
		{"GET /v1/events?after=-1", "400 after"},
		{"GET /v1/events?after=1&after=2", "400 after"},
		{"GET /v1/events?aftr=1", "400 aftr"},
		{"GET /v1/events?limit=1001", "400 limit"},
		{"GET /v1/events?wait=61", "400 wait"},
		{"GET /v1/events?after=%zz", "400 query"},
		{"GET /v1/checkouts/other/i", "404 store"},
		{"GET /v1/checkouts/default/%20", "400 intent_id"},
		{"GET /v1/checkouts/default/a%00", "400 intent_id"},
		{"DELETE /v1/checkouts/default/i", "404"},
		{put + `{`, "400 body"},
		{put + `{"test":true,"test":false}`, "400 body"},
		{put + `{"amount":"1"}`, "400 amount"},
		{put + `{"test":"yes"}`, "400 test"},
		{put + `{"order_id":"a\u0000"}`, "400 order_id"},
		{put + `{"price":{"currency":"USD"}}`, "400 price.amount"},
		{put + `{"price":{"amount":"1,5","currency":"USD"}}`, "400 price.amount"},
		{put + strings.Repeat(" ", maxBodyBytes), "413 body"},
	} {
		require.Equal(t, row[1], refusal(t, s.ask(t, row[0])), "%.60s", row[0])
	}
}

func TestWithPostgresAwayItSaysOnlyToAskAgain(t *testing.T) {
	reply := withoutPostgres(t).ask(t, "GET /v1/events")
	require.Equal(t, "503", refusal(t, reply))
	require.Equal(t, "1", reply.Header().Get("Retry-After"))
	require.NotContains(t, reply.Body.String(), "127.0.0.1")
}

func TestARegistrationMayBeRepeatedButNotChanged(t *testing.T) {
	db, _ := storetest.SetUp(t)
	s := serve(db)
	require.Equal(t, "404 intent_id", refusal(t, s.ask(t, "GET /v1/checkouts/default/i")))
	for range 2 {
		reply := s.ask(t, `PUT /v1/checkouts/default/i {"order_id":1001,"price":{"amount":12.30,"currency":"usd"}}`)
		require.Contains(t, reply.Body.String(), `"order_id":"1001","price":{"amount":"12.30","currency":"USD"}`)
	}
	require.Equal(t, "409 price.amount", refusal(t, s.ask(t, `PUT /v1/checkouts/default/i {"order_id":1001,"price":{"amount":13,"currency":"USD"}}`)))
	require.Equal(t, "400 price.currency", refusal(t, s.ask(t, `PUT /v1/checkouts/default/j {"price":{"amount":13,"currency":"$"}}`)))
}

func TestALongPollHoldsNoPlaceAndEndsWithAnEventOrTheServer(t *testing.T) {
	db, _ := storetest.SetUp(t)
	s := serve(db)
	require.True(t, s.waiters.TryAcquire(maxWaiters-1))
	poll := func(after int) <-chan string {
		answered := make(chan string, 1)
		go func() { answered <- s.ask(t, fmt.Sprint("GET /v1/events?wait=60&after=", after)).Body.String() }()
		return answered
	}
	// Of two, one takes the last place for a waiter, and the other is turned away.
	waitingPoll := func(after int) <-chan string {
		first := poll(after)
		second := poll(after)
		select {
		case refused := <-first:
			require.Contains(t, refused, "at most 256 long polls")
			return second
		case refused := <-second:
			require.Contains(t, refused, "at most 256 long polls")
			return first
		}
	}

	waiting := waitingPoll(0)
	testenv.Eventually(t, func(t require.TestingT) { require.True(t, s.active.TryAcquire(maxActive)) })
	require.Equal(t, "429", refusal(t, s.ask(t, "GET /v1/events")))
	s.active.Release(maxActive)
	db.Commit(t, storetest.Numbered(1, ""))
	require.Regexp(t, `"type":"payment.received".*"next":1}$`, <-waiting)

	waiting = waitingPoll(1)
	s.Close()
	require.JSONEq(t, `{"events":[],"next":1}`, <-waiting)
}

func TestManyRegistrationsAtOnceAreAllTakenThoughPostgresRefusesSome(t *testing.T) {
	db, pg := storetest.SetUp(t)
	s := serve(db)
	pg.Run(t, `ALTER TABLE allscale.registrations ADD CHECK (checkout_intent_id <> '7')`) // an operator's own rule
	statuses := make([]int, 64)
	var shops sync.WaitGroup
	for i := range statuses {
		shops.Go(func() { statuses[i] = s.ask(t, fmt.Sprint("PUT /v1/checkouts/default/", i)).Code })
	}
	shops.Wait()
	want := slices.Repeat([]int{http.StatusOK}, len(statuses))
	want[7] = http.StatusServiceUnavailable
	require.Equal(t, want, statuses)
	require.Equal(t, "63", pg.Text(t, `SELECT count(*) FROM allscale.registrations`))
}

func TestOnlyAskingAboutAnUnpaidCheckoutBringsItsCheckForward(t *testing.T) {
	db, pg := storetest.SetUp(t)
	s := serve(db)
	var asked []string
	s.CheckSoon = func(_, intentID string) { asked = append(asked, intentID) }
	db.Commit(t, storetest.Payment("w", "t", "paid", "1", ""))
	for _, id := range []string{"open", "paid", "expired"} {
		s.ask(t, "PUT /v1/checkouts/default/"+id)
	}
	pg.Run(t, `UPDATE allscale.checkout_intents SET status = -5, end_reason = 'final', next_check_at = NULL WHERE checkout_intent_id = 'expired'`)
	for _, id := range []string{"open", "paid", "expired", "unknown"} {
		s.ask(t, "GET /v1/checkouts/default/"+id)
	}
	require.Equal(t, []string{"open", "expired"}, asked)
}
