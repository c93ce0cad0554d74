package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// signing holds the flags that `receiver sign` and `receiver verify` share.
type signing struct {
	Scheme     scheme `default:"allscale-webhook" help:"allscale-webhook, allscale-request, allscale-response, allxon or balance."`
	SecretFile string `placeholder:"FILE" help:"A file that holds the secret. Default: the configured store's."`

	storeChoice
}

func (s signing) credentials() (keyring.Store, error) {
	if s.SecretFile == "" {
		store, _, err := s.store()
		if errors.Is(err, config.ErrNoStores) {
			err = fmt.Errorf("%w; or give --secret-file", err)
		}
		return store, err
	}
	key, err := config.ReadSecret("ALLSCALE_API_SECRET", s.SecretFile)
	if err != nil {
		return keyring.Store{}, fmt.Errorf("--secret-file %w", err)
	}
	store, _, _ := s.store() // only the API key is wanted, and --key can give that instead
	return keyring.Store{Name: keyring.DefaultStore, APIKey: store.APIKey, Secret: key}, nil
}

type scheme struct{ verify.Scheme }

func (s *scheme) UnmarshalText(name []byte) error {
	var names []string
	for _, known := range verify.Schemes {
		names = append(names, known.Name)
		if known.Name == string(name) {
			s.Scheme = known
			return nil
		}
	}
	return fmt.Errorf("%q is not one of %s", name, strings.Join(names, ", "))
}

type signCmd struct {
	Method    string     `placeholder:"METHOD" help:"Default: POST with a body or for a webhook, and otherwise GET."`
	URL       string     `required:"" placeholder:"URL" help:"The request's URL, or just its path and query."`
	BodyFile  string     `placeholder:"FILE" help:"The body. - is standard input."`
	Key       string     `placeholder:"KEY" help:"The API key, key id or access id. Default: the configured store's."`
	Timestamp when.Clock `placeholder:"UNIX_SECONDS" help:"Default: now. It may have a fraction, for allxon."`
	Nonce     string     `placeholder:"NONCE" help:"Default: a new one."`
	WebhookID string     `placeholder:"ID" help:"Default: the body's webhook_id."`

	Status          int    `default:"200" help:"For allscale-response: the HTTP status. --body-file and --nonce are then the response's."`
	RequestNonce    string `placeholder:"NONCE" help:"For allscale-response: the X-Nonce of the request."`
	RequestBodyFile string `placeholder:"FILE" help:"For allscale-response: the body of the request."`

	signing
}

func (signCmd) Help() string {
	return `It sends nothing. A flag that the scheme does not use is ignored.

Example:

    receiver sign --method POST --url http://127.0.0.1:8080/webhooks/allscale --body-file body.json > headers
    curl -H @headers --data-binary @body.json http://127.0.0.1:8080/webhooks/allscale`
}

func (c *signCmd) Run() error {
	store, err := c.credentials()
	if err != nil {
		return err
	}
	message, err := c.message()
	if err != nil {
		return err
	}
	stamp := verify.Stamp{
		Key: cmp.Or(c.Key, store.APIKey.Reveal()), Time: c.Timestamp.OrNow(), Nonce: cmp.Or(c.Nonce, uuid.NewString()),
		ID: cmp.Or(c.WebhookID, sample.WebhookID(message.Body)),
	}
	if message.Request != nil {
		stamp.ID = "req_test"
	} else if stamp.Key == "" {
		return errors.New("give --key, or configure a store")
	}

	fields, err := c.Scheme.Sign(message, stamp, store.Secret)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(fields, func(f verify.Field) bool {
		return strings.ContainsAny(f.Value, "\r\n\x00") || f.Value != strings.TrimSpace(f.Value)
	}) {
		return errors.New("a key, nonce or id cannot hold a line break, or start or end with a space")
	}
	for _, field := range fields {
		fmt.Printf("%s: %s\n", field.Name, field.Value)
	}
	return nil
}

func (c *signCmd) message() (verify.Message, error) {
	target, err := url.Parse(c.URL)
	if err != nil || target.Host == "" && !strings.HasPrefix(c.URL, "/") {
		return verify.Message{}, errors.New("--url must be a URL such as https://host/path, or a path that starts with /")
	}
	var body, requestBody []byte
	if c.BodyFile != "" && c.Scheme.Name != verify.Allxon.Name {
		body, err = readInput(c.BodyFile)
		if err != nil {
			return verify.Message{}, fmt.Errorf("--body-file: %w", err)
		}
	}
	method := http.MethodGet
	if c.BodyFile != "" || c.Scheme.Name == verify.AllScaleWebhook.Name {
		method = http.MethodPost
	}
	request := verify.MessageTo(cmp.Or(c.Method, method), target, http.Header{}, body)
	if c.Scheme.Name != verify.AllScaleResponse.Name {
		return request, nil
	}

	if c.RequestNonce == "" {
		return verify.Message{}, errors.New("a response is bound to its request: give --request-nonce")
	}
	if c.RequestBodyFile != "" {
		requestBody, err = readInput(c.RequestBodyFile)
		if err != nil {
			return verify.Message{}, fmt.Errorf("--request-body-file: %w", err)
		}
	}
	request.Header.Set(verify.HeaderRequestNonce, c.RequestNonce)
	request.Body = requestBody
	return verify.Message{Status: c.Status, Header: http.Header{}, Body: body, Request: &request}, nil
}
