package forward

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/retryafter"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/outbound/forward/dispatch"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	// So much of a reply is read. If that is all of it, the connection can be used again.
	maxReplyBytes = 4 << 10
	maxShownReply = 200
	// A Retry-After beyond this is taken for a slip.
	maxRetryAfter = 24 * time.Hour
)

// shop is a destination's endpoint.
type shop struct {
	url     *url.URL
	header  http.Header
	keys    [][]byte
	secrets []string
	timeout time.Duration
	// Not a Client, so no redirect is ever followed.
	transport *http.Transport
}

// newShop takes a destination that the settings have checked.
func newShop(d keyring.Destination, connections int, timeout time.Duration) *shop {
	s := &shop{
		header:  http.Header{"Content-Type": {"application/json"}, "User-Agent": {"allscale-receiver"}},
		timeout: timeout,
		transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: connections, IdleConnTimeout: time.Minute,
			DisableCompression: true, MaxResponseHeaderBytes: 64 << 10, TLSHandshakeTimeout: timeout,
			DialContext: (&net.Dialer{Timeout: timeout}).DialContext,
		},
	}
	s.url, _ = url.Parse(d.URL.Reveal())
	if user := s.url.User; user != nil {
		password, _ := user.Password()
		basic := base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
		s.header.Set("Authorization", "Basic "+basic)
		s.secrets = append(s.secrets, basic, cmp.Or(password, user.Username()))
		s.url.User = nil
	}
	s.secrets = append(s.secrets, s.url.RawQuery)
	for _, values := range s.url.Query() {
		s.secrets = append(s.secrets, values...)
	}
	for name, value := range d.Headers {
		s.header.Set(name, value.Reveal())
		s.secrets = append(append(s.secrets, value.Reveal()), strings.Fields(value.Reveal())[1:]...)
	}
	for _, signing := range []secret.Text{d.Secret, d.Previous} {
		if key, err := keyring.SigningKey(signing); err == nil {
			s.keys = append(s.keys, key)
			s.secrets = append(s.secrets, strings.TrimPrefix(signing.Reveal(), keyring.SigningKeyPrefix))
		}
	}
	return s
}

func (s *shop) close() { s.transport.CloseIdleConnections() }

// send returns nil if the shop answered 2xx.
func (s *shop) send(ctx context.Context, event feed.Event) *dispatch.Failure {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	request := s.request(event).WithContext(ctx)

	response, err := s.transport.RoundTrip(request)
	if errors.Is(err, context.DeadlineExceeded) {
		return &dispatch.Failure{Text: "no answer within " + s.timeout.String(), Unreached: !connected.Load()}
	} else if err != nil {
		return &dispatch.Failure{Text: s.shown(err.Error(), request), Unreached: !connected.Load()}
	}
	defer response.Body.Close()
	start, _ := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes)) // the status has decided
	if response.StatusCode/100 == 2 {
		return nil
	}

	text := "HTTP " + strconv.Itoa(response.StatusCode)
	if response.StatusCode/100 == 3 {
		text += ", a redirect, which is never followed"
	}
	if reply := s.shown(string(start), request); reply != "" {
		text += ": " + reply
	}
	return &dispatch.Failure{
		Text:       text,
		RetryAfter: min(retryafter.Parse(response.Header.Get("Retry-After")), maxRetryAfter),
		Busy:       response.StatusCode == http.StatusTooManyRequests || response.StatusCode == http.StatusServiceUnavailable,
	}
}

func (s *shop) request(event feed.Event) *http.Request {
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	// What is signed ends in the body, so one buffer holds both.
	prefix := event.ID + "." + timestamp + "."
	signed := event.AppendJSON(append(make([]byte, 0, len(event.Data)+256), prefix...))
	body := signed[len(prefix):]
	signatures := make([]string, len(s.keys))
	for i, key := range s.keys {
		mac := hmac.New(sha256.New, key)
		mac.Write(signed)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}

	header := maps.Clone(s.header)
	header["Webhook-Id"] = []string{event.ID}
	header["Webhook-Timestamp"] = []string{timestamp}
	header["Webhook-Signature"] = []string{strings.Join(signatures, " ")}
	// GetBody lets net/http start again on a new connection if it could write nothing to an old one.
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	request := &http.Request{Method: http.MethodPost, URL: s.url, Host: header.Get("Host"), Header: header, ContentLength: int64(len(body)), GetBody: open}
	request.Body, _ = open()
	return request
}

// shown makes the start of a reply fit to keep. A shop's error page may echo the request.
func (s *shop) shown(reply string, request *http.Request) string {
	hidden := append(strings.Fields(strings.ReplaceAll(request.Header.Get("Webhook-Signature"), "v1,", "")), s.secrets...)
	for _, text := range hidden {
		if len(text) > 3 { // anything shorter is no secret, and would blot out the rest
			reply = strings.ReplaceAll(reply, text, "[redacted]")
		}
	}
	reply = strings.Join(strings.Fields(reply), " ")
	return payload.Storable(reply[:min(len(reply), maxShownReply)])
}
