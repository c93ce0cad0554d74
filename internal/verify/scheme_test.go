package verify_test

import (
	"cmp"
	"encoding/json"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

type vector struct {
	Secret, Method, Path, Query, Nonce, Body, Signature, Date string
	Timestamp, Epoch                                          int64
	Status                                                    int

	WebhookID         string `json:"webhook_id"`
	PathWithQuery     string `json:"path_with_query"`
	RequestNonce      string `json:"request_nonce"`
	RequestBody       string `json:"request_body"`
	ResponseTimestamp int64  `json:"response_timestamp"`
	ResponseNonce     string `json:"response_nonce"`
	ResponseBody      string `json:"response_body"`
}

func vectors(t *testing.T, scheme verify.Scheme) (list []vector) {
	t.Helper()
	data, err := os.ReadFile("testdata/vectors.json")
	require.NoError(t, err)
	var file map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(data, &file))
	require.NoError(t, json.Unmarshal(file[scheme.Name], &list))
	require.NotEmpty(t, list)
	return list
}

func (v vector) time() time.Time {
	if date, err := http.ParseTime(v.Date); err == nil {
		return date
	}
	return time.UnixMilli(cmp.Or(v.Epoch, 1000*v.Timestamp, 1000*v.ResponseTimestamp))
}

func (v vector) message() verify.Message {
	m := verify.Message{Method: v.Method, Path: v.Path, Query: v.Query, Header: http.Header{}, Body: []byte(v.Body)}
	if v.PathWithQuery != "" {
		m.Path, m.Query, _ = strings.Cut(v.PathWithQuery, "?")
	}
	if v.Status == 0 {
		return m
	}
	m.Header.Set("X-Nonce", v.RequestNonce)
	m.Body = []byte(v.RequestBody)
	return verify.Message{Status: v.Status, Header: http.Header{}, Body: []byte(v.ResponseBody), Request: &m}
}

// headers are written out as each vendor documents them, with no help from Sign.
func (v vector) headers(scheme string) map[string]string {
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	return map[string]map[string]string{
		"allscale-webhook": {
			"X-Webhook-Id": v.WebhookID, "X-Webhook-Timestamp": number(v.Timestamp), "X-Webhook-Nonce": v.Nonce, "X-Webhook-Signature": v.Signature,
		},
		"allscale-request": {"X-Timestamp": number(v.Timestamp), "X-Nonce": v.Nonce, "X-Signature": v.Signature},
		"allscale-response": {
			"X-Response-Timestamp": number(v.ResponseTimestamp), "X-Response-Nonce": v.ResponseNonce, "X-Response-Signature": v.Signature,
		},
		"allxon": {"X-Allxon-Epoch": number(v.Epoch), "Authorization": `ALLXON-SIG1 Credential="key",Signature="` + v.Signature + `"`},
		"balance": {
			"Date": v.Date, "Content-Type": "application/json", "User-Agent": "allscale-receiver", "Authorization": "BalanceAPIAuth key:" + v.Signature,
		},
	}[scheme]
}

func (v vector) received(scheme verify.Scheme) verify.Message {
	m := v.message()
	for name, value := range v.headers(scheme.Name) {
		m.Header.Set(name, value)
	}
	return m
}

func TestVectorsInBothDirections(t *testing.T) {
	for _, scheme := range verify.Schemes {
		for _, v := range vectors(t, scheme) {
			t.Run(scheme.Name, func(t *testing.T) {
				sent := v.message()
				_, err := scheme.Sign(sent, verify.Stamp{Key: "key", Time: v.time(), Nonce: v.Nonce + v.ResponseNonce, ID: v.WebhookID}, secret.New(v.Secret))
				require.NoError(t, err)
				for name, value := range v.headers(scheme.Name) {
					require.Equal(t, value, sent.Header.Get(name), name)
				}

				_, err = scheme.Verify(v.received(scheme), secret.New(v.Secret), v.time())
				require.NoError(t, err)
				_, err = scheme.Verify(v.received(scheme), secret.New("st_other"), v.time())
				require.ErrorIs(t, err, verify.ErrSignature)
			})
		}
	}
}

func TestEachSchemeHasItsOwnWindow(t *testing.T) {
	windows := map[string]time.Duration{"allxon": 10 * time.Minute, "balance": 15 * time.Minute}
	for _, scheme := range verify.Schemes {
		v := vectors(t, scheme)[0]
		window := cmp.Or(windows[scheme.Name], 5*time.Minute)
		for _, side := range []int{1, -1} {
			_, err := scheme.Verify(v.received(scheme), secret.New(v.Secret), v.time().Add(time.Duration(side)*window))
			require.NoError(t, err, scheme.Name)
			_, err = scheme.Verify(v.received(scheme), secret.New(v.Secret), v.time().Add(time.Duration(side)*(window+time.Second)))
			require.ErrorIs(t, err, verify.ErrTimestamp, scheme.Name)
		}
	}
}

func TestAMissingHeaderIsNamed(t *testing.T) {
	for _, scheme := range verify.Schemes {
		v := vectors(t, scheme)[0]
		for name := range v.headers(scheme.Name) {
			m := v.received(scheme)
			m.Header.Del(name)
			_, err := scheme.Verify(m, secret.New(v.Secret), v.time())
			require.ErrorIs(t, err, verify.ErrHeader)
			require.ErrorContains(t, err, name)
		}
	}
}
