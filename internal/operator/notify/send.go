package notify

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net"
	"net/http"
	"net/textproto"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/nicholas-fedor/shoutrrr/pkg/router"
	"github.com/nicholas-fedor/shoutrrr/pkg/types"
	"golang.org/x/sync/semaphore"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const sendTimeout = 15 * time.Second

// A call to Shoutrrr cannot be cancelled, so a call that hangs is abandoned in its goroutine. shoutrrrCalls limits how
// many calls may be running at once.
var shoutrrrCalls = semaphore.NewWeighted(8)

// Check validates NOTIFY_URL, and sends nothing. Its error does not quote the URL.
func Check(address secret.Text) error {
	if !address.IsSet() || config.IsHTTP(address) {
		return nil
	}
	var services router.ServiceRouter
	// Shoutrrr's logger service is left out, since it reaches no person.
	known := slices.DeleteFunc(services.ListServices(), func(name string) bool { return name == "logger" })
	slices.Sort(known)
	scheme, _, err := services.ExtractServiceName(address.Reveal())
	if err != nil || !slices.Contains(known, scheme) {
		return fmt.Errorf("NOTIFY_URL must be an http(s) URL, or Shoutrrr's for one of %s", strings.Join(known, ", "))
	}
	// Setting up the Matrix service logs in, and a Matrix server that is down must not stop the receiver from starting.
	if scheme == "matrix" {
		return nil
	}
	if _, err := locate(address); err != nil {
		return fmt.Errorf("NOTIFY_URL is not in the form that Shoutrrr takes for %s: see docs/telling.md", scheme)
	}
	return nil
}

func locate(address secret.Text) (_ types.Service, err error) {
	defer containPanic(&err)
	return new(router.ServiceRouter).Locate(address.Reveal())
}

// containPanic keeps a fault in one of Shoutrrr's services from ending the receiver.
func containPanic(err *error) {
	if recover() != nil {
		*err = errors.New("the service's code failed")
	}
}

// Send returns once the service has taken the message. Its error does not quote the URL.
func Send(ctx context.Context, address secret.Text, m Message) error {
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	if config.IsHTTP(address) {
		body, _ := json.Marshal(map[string]string{"text": m.Text}) // a map of strings always encodes
		return call(ctx, http.MethodPost, address, body)
	}

	if !shoutrrrCalls.TryAcquire(1) {
		return errors.New("earlier attempts still hang: restart the receiver once the service is mended")
	}
	done := make(chan error, 1)
	go func() {
		defer shoutrrrCalls.Release(1)
		done <- sendByShoutrrr(address, m)
	}()
	select {
	case err := <-done:
		return withoutAddress(err)
	case <-ctx.Done():
		return withoutAddress(ctx.Err())
	}
}

func sendByShoutrrr(address secret.Text, m Message) (err error) {
	defer containPanic(&err)
	service, err := locate(address)
	if err != nil {
		return err
	}
	params := types.Params{}
	parsed, _ := url.Parse(address.Reveal()) // locate has already parsed the URL
	if query := parsed.Query(); service.GetID() == "smtp" && !query.Has("subject") && !query.Has("title") {
		params["subject"] = mime.QEncoding.Encode("utf-8", m.Subject)
	}
	return service.Send(m.Text, &params)
}

var client = &http.Client{
	Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func call(ctx context.Context, method string, address secret.Text, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, method, address.Reveal(), bytes.NewReader(body))
	if err != nil {
		return withoutAddress(err)
	}
	request.Header.Set("User-Agent", "allscale-receiver")
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := client.Do(request)
	if err != nil {
		return withoutAddress(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered HTTP %d", response.StatusCode)
	}
	return nil
}

// withoutAddress replaces an error with a fixed description, since the text of a library's or a server's error may
// quote part of the secret URL.
func withoutAddress(err error) error {
	network, isNetwork := errors.AsType[net.Error](err)
	mail, isMail := errors.AsType[*textproto.Error](err)
	switch {
	case err == nil:
		return nil
	case errors.As(err, new(*net.DNSError)):
		return errors.New("its host's name cannot be found")
	case errors.Is(err, syscall.ECONNREFUSED):
		return errors.New("the connection was refused")
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return errors.New("its certificate is not trusted")
	case isNetwork && network.Timeout():
		return errors.New("it did not answer in time")
	case isNetwork:
		return errors.New("the connection failed")
	case isMail:
		return fmt.Errorf("the mail server answered %d", mail.Code)
	default:
		return errors.New("the service did not take it: check the token and the recipient")
	}
}
