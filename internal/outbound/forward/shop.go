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
	"net/http"
	"net/http/httptrace"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/httpclient"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/outbound/forward/dispatch"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const (
	// The most that is read of a reply. If the whole reply fits, the connection can be used again.
	maxReplyBytes = 4 << 10
	maxShownReply = 200
	// A longer Retry-After is taken for a mistake, and is cut to this.
	maxRetryAfter = 24 * time.Hour
)

// These headers are sent in lower case, since some libraries look them up by exactly these names.
const (
	idHeader        = "webhook-id"
	timestampHeader = "webhook-timestamp"
	signatureHeader = "webhook-signature"
)

// wholePage matches the start of a whole HTML page. A bot wall or a maintenance page answers with such a page, and a
// webhook handler does not.
var wholePage = regexp.MustCompile(`(?is)^\x{FEFF}?(\s|<!--.*?-->|<\?xml.*?>)*<(!doctype\s+html|html)[\s>]`)

// shop is a destination's endpoint.
type shop struct {
	url     *url.URL
	header  http.Header
	keys    [][]byte
	secrets []string
	timeout time.Duration
	expect  int
	pool    pool
}

// newShop prepares to send to a destination, whose settings must already have been validated.
func newShop(d keyring.Destination, connections int, timeout time.Duration) *shop {
	s := &shop{
		header:  http.Header{"Content-Type": {"application/json"}, "Accept": {"*/*"}, "User-Agent": {"allscale-receiver"}},
		timeout: timeout,
		expect:  d.ExpectStatus,
		pool:    pool{template: httpclient.Transport(d, timeout)},
	}
	s.pool.template.MaxIdleConnsPerHost = connections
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

// close closes the shop's connections. Call it only when no request is in flight.
func (s *shop) close() { s.pool.closeIdle() }

// answer is what became of a request. With no failure, the event was delivered.
type answer struct {
	seq     int64
	failure *dispatch.Failure
	// page is true if the status meant success, but the body was a whole web page.
	page bool
}

func (s *shop) send(ctx context.Context, event feed.Event) answer {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	request := s.request(event).WithContext(ctx)

	a := answer{seq: event.Seq}
	response, err := s.pool.transport(time.Now()).RoundTrip(request)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		a.failure = &dispatch.Failure{Text: "no answer within " + s.timeout.String(), Unreached: !connected.Load()}
	case err != nil:
		a.failure = &dispatch.Failure{Text: s.shown(err.Error(), request), Unreached: !connected.Load()}
	default:
		defer response.Body.Close()
		// An error in reading the body is ignored, since the status alone decides whether the event was delivered.
		reply, _ := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
		a.failure = s.refusal(response, string(reply))
		a.page = a.failure == nil && wholePage.Match(reply)
	}
	if a.failure != nil || a.page {
		s.pool.noteFailure()
	}
	return a
}

// refusal describes why a response is not a delivery. It returns nil if the status says that the event was delivered.
func (s *shop) refusal(response *http.Response, reply string) *dispatch.Failure {
	status := response.StatusCode
	text := "HTTP " + strconv.Itoa(status)
	switch {
	case status == s.expect || status/100 == 2 && s.expect == 0:
		return nil
	case status/100 == 2:
		text += ", where " + strconv.Itoa(s.expect) + " is expected"
	case status/100 == 3:
		text += ", a redirect, which is never followed"
		if place, err := response.Location(); err == nil {
			// Show the target without its query, in place of the body, which would only repeat the URL with its query.
			reply = "to " + (&url.URL{Scheme: place.Scheme, Host: place.Host, Path: place.Path}).String()
		}
	}
	if shown := s.shown(reply, response.Request); shown != "" {
		text += ": " + shown
	}
	return &dispatch.Failure{
		Text:       text,
		RetryAfter: min(httpclient.RetryAfter(response.Header.Get("Retry-After")), maxRetryAfter),
		Busy:       status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable,
		TooFast:    status == http.StatusTooManyRequests,
	}
}

func (s *shop) request(event feed.Event) *http.Request {
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	// The signed text is a prefix followed by the body, so one buffer holds both.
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
	header[idHeader] = []string{event.ID}
	header[timestampHeader] = []string{timestamp}
	header[signatureHeader] = []string{strings.Join(signatures, " ")}
	// GetBody lets net/http try again on a new connection if it could write nothing to a reused connection.
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	request := &http.Request{Method: http.MethodPost, URL: s.url, Host: header.Get("Host"), Header: header, ContentLength: int64(len(body)), GetBody: open}
	request.Body, _ = open()
	return request
}

// shown returns the start of a reply, made safe to store and display. Secrets and signatures are redacted, since a
// shop's error page may echo the request.
func (s *shop) shown(reply string, request *http.Request) string {
	signatures := request.Header[signatureHeader][0] //nolint:staticcheck // It is set under this name.
	hidden := append(strings.Fields(strings.ReplaceAll(signatures, "v1,", "")), s.secrets...)
	for _, text := range hidden {
		if len(text) > 3 { // shorter text is no secret, and would match all over the reply
			reply = strings.ReplaceAll(reply, text, "[redacted]")
		}
	}
	reply = strings.Join(strings.Fields(reply), " ")
	return payload.Storable(reply[:min(len(reply), maxShownReply)])
}
