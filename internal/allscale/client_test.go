package allscale_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
)

type reply = allscaletest.Reply

var shop = keyring.Store{Name: "default", APIKey: secret.New("st_key"), Secret: secret.New("st_hush"), SignedResponses: true}

func setUp(t *testing.T, tamper func(call int, r *reply)) (*allscale.Client, *allscaletest.Server) {
	t.Helper()
	t.Parallel()
	mock := allscaletest.New(t, "st_key", "st_hush")
	mock.SetIntent("i 1", 20)
	mock.Tamper(tamper)
	client, err := allscale.New(mock.URL+"/", 0, 0)
	require.NoError(t, err)
	return client, mock
}

func TestRetriesUseANewNonceEachTime(t *testing.T) {
	client, mock := setUp(t, func(call int, r *reply) {
		switch call {
		case 1:
			panic(http.ErrAbortHandler)
		case 2:
			r.Status = http.StatusBadGateway
			r.Body = "<html>"
			r.Secret = ""
		case 3:
			r.Refuse(http.StatusOK, 40001, "refused")
		}
	})
	intent, err := client.Intent(t.Context(), shop, "i 1")
	require.NoError(t, err, "the mock refuses a nonce that it has seen")
	require.Equal(t, "0.0617", intent.ServiceFeeAmount.String())
	require.Len(t, mock.Calls(), 4)
}

func TestBadReplies(t *testing.T) {
	for name, c := range map[string]struct {
		tamper func(*reply)
		want   string
		calls  int
	}{
		"unsigned":        {func(r *reply) { r.Secret = "" }, "cannot be trusted", 1},
		"unsigned error":  {func(r *reply) { r.Refuse(404, 50001, "refused"); r.Secret = "" }, "cannot be trusted", 1},
		"wrong secret":    {func(r *reply) { r.Secret = "st_other" }, "signature mismatch", 1},
		"changed body":    {func(r *reply) { r.SentBody = strings.Replace(r.Body, "12.34", "99.99", 1) }, "signature mismatch", 1},
		"stale":           {func(r *reply) { r.Time = r.Time.Add(-6 * time.Minute) }, "timestamp out of range", 1},
		"another request": {func(r *reply) { r.RequestNonce = "theirs" }, "signature mismatch", 1},
		"echoed nonce":    {func(r *reply) { r.RequestNonce = "theirs"; r.Header.Set("X-Request-Nonce", "theirs") }, "answers another request", 1},
		"another intent":  {func(r *reply) { r.Body = strings.Replace(r.Body, "i 1", "i 2", 1) }, "another intent", 1},
		"no code":         {func(r *reply) { r.Body = strings.Replace(r.Body, `"code":0,`, "", 1) }, "not in AllScale's envelope", 1},
		"too large":       {func(r *reply) { r.Body += strings.Repeat(" ", 1<<20) }, "larger than", 1},
		"redirect":        {func(r *reply) { r.Status = 302; r.Header.Set("Location", "/v1/test/ping") }, "never followed", 1},
		"allowlist":       {func(r *reply) { r.Refuse(403, 30001, "refused") }, `IP allowlist (code 30001, request "req_`, 1},
		"code over HTTP":  {func(r *reply) { r.Refuse(500, 50001, "refused") }, "no such intent", 1},
		"echoed secret":   {func(r *reply) { r.Body = `{"code":1,"error":{"message":"st_hush"}}` }, `"[redacted]"`, 1},
		"lasting outage":  {func(r *reply) { r.Refuse(500, 90000, "refused") }, "try later", 4},
	} {
		t.Run(name, func(t *testing.T) {
			client, mock := setUp(t, func(_ int, r *reply) { c.tamper(r) })
			_, err := client.Intent(t.Context(), shop, "i 1")
			require.ErrorContains(t, err, c.want)
			require.Len(t, mock.Calls(), c.calls)
		})
	}
}

func TestAReplayedResponseNonceIsRefused(t *testing.T) {
	client, _ := setUp(t, func(_ int, r *reply) { r.Nonce = "same" })
	_, err := client.Ping(t.Context(), shop)
	require.NoError(t, err)
	_, err = client.Ping(t.Context(), shop)
	require.ErrorIs(t, err, allscale.ErrUntrusted)
}

func TestWrongCredentialsSayWhichSettingToFix(t *testing.T) {
	client, _ := setUp(t, func(_ int, r *reply) { r.Secret = "" })
	_, err := client.Ping(t.Context(), keyring.Store{APIKey: shop.APIKey, Secret: secret.New("st_wrong")})
	require.True(t, allscale.HasCode(err, allscale.CodeBadSignature))
	require.ErrorContains(t, err, "ALLSCALE_API_SECRET")
	_, err = client.Ping(t.Context(), keyring.Store{APIKey: secret.New("st_wrong"), Secret: shop.Secret})
	require.ErrorContains(t, err, "ALLSCALE_API_KEY")
	_, err = client.Ping(t.Context(), keyring.Store{APIKey: shop.APIKey, Secret: shop.Secret})
	require.NoError(t, err, "a store without signed responses takes an unsigned one")
}

func TestRetryAfterIsHonoured(t *testing.T) {
	client, mock := setUp(t, func(call int, r *reply) {
		r.Refuse(http.StatusTooManyRequests, 40001, "refused")
		r.Header.Set("Retry-After", []string{"2", "600"}[min(call-1, 1)])
	})
	start := time.Now()
	_, err := client.Ping(t.Context(), shop)
	require.True(t, allscale.HasCode(err, allscale.CodeRateLimited))
	require.GreaterOrEqual(t, time.Since(start), 2*time.Second)

	_, err = client.Ping(t.Context(), shop)
	require.ErrorContains(t, err, "asked for no calls")
	require.Len(t, mock.Calls(), 2)
}

func TestAnIDCannotChooseAnotherRoute(t *testing.T) {
	client, mock := setUp(t, nil)
	for _, id := range []string{"", "..", "../test/ping", "i/status"} {
		_, err := client.Intent(t.Context(), shop, id)
		require.ErrorIs(t, err, allscale.ErrBadID)
	}
	_, err := client.Intent(t.Context(), shop, "i 1?x#y")
	require.True(t, allscale.HasCode(err, allscale.CodeNotFound))
	require.Equal(t, []string{"/v1/checkout_intents/i 1?x#y"}, mock.Calls())
}

// New makes no call, so these hosts are only ever parsed.
func TestOnlyHTTPSOrLoopback(t *testing.T) {
	for url, allowed := range map[string]bool{
		"https://api.example": true, "http://localhost:1": true, "http://[::1]:1": true,
		"http://api.example": false, "http://127.0.0.1.example": false, "https://user:hush@api.example": false, "api.example": false,
	} {
		_, err := allscale.New(url, 1, time.Second)
		require.Equal(t, allowed, err == nil, url)
	}
}
