package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

type sendCmd struct {
	URL       string   `placeholder:"URL" help:"The webhook URL. Default: the dev instance in this folder, or else LISTEN_ADDR."`
	File      string   `placeholder:"FILE" help:"Send this body, byte for byte, instead of a sample. - is standard input."`
	Set       []string `placeholder:"FIELD=VALUE" sep:"none" help:"Change a field of the body, or with dots one inside it. May be repeated."`
	Show      string   `enum:",replayed,stale,wrong-secret" default:"" placeholder:"REFUSAL" help:"Provoke a refusal: replayed, stale or wrong-secret."`
	ClaimLink bool     `help:"Send a payout event instead of a payment."`
	Force     bool     `help:"Send to something other than the dev instance."`

	storeChoice
	config.Listeners `group:"Listeners"`
}

func (sendCmd) Help() string {
	return `This creates a payment that readers of the database will see. A sample's ids start with whk_test_, txn_test_ and intent_test_.

Examples:

    receiver send --set amount_coins=25.50 --set order_id=A-1001
    receiver send --show replayed
    receiver send --file captured.json --url https://pay.example.com/webhooks/allscale --force`
}

func (c *sendCmd) Run(ctx context.Context) error {
	store, _, err := c.store()
	if errors.Is(err, config.ErrNoStores) {
		return fmt.Errorf("%w; or start `receiver dev` in this folder", err)
	} else if err != nil {
		return err
	}
	url, err := c.target(store)
	if err != nil {
		return err
	}
	body, err := c.body()
	if err != nil {
		return err
	}

	webhook := sample.New(url, body, store.APIKey, store.Secret)
	var expected answer.Outcome
	switch c.Show {
	case "replayed":
		expected = answer.NonceReplayed
		if _, err := deliver(ctx, webhook); err != nil {
			return err
		}
		fmt.Println("\nAnd the very same request again:")
	case "stale":
		expected = answer.TimestampOutOfRange
		webhook.Stamp.Time = webhook.Stamp.Time.Add(-2 * verify.Window)
	case "wrong-secret":
		expected = answer.SignatureMismatch
		webhook.Secret = secret.New("st_not_the_secret")
	}

	reply, err := deliver(ctx, webhook)
	switch {
	case err != nil:
		return err
	case expected != "" && reply.Outcome() != expected:
		return fmt.Errorf("the answer should have been %s", expected)
	case expected == "" && reply.Status != http.StatusOK:
		fmt.Fprintln(os.Stderr, "It was refused. The receiver's log and console say more.")
		return errReported
	}
	return nil
}

func (c *sendCmd) target(store keyring.Store) (string, error) {
	if err := c.Check(); err != nil {
		return "", err
	}
	instance, running := dev.Running()
	url := cmp.Or(c.URL, instance.WebhookURL, config.LocalURL(cmp.Or(string(c.ListenAddr), config.DefaultListenAddr), c.WebhookPath))
	devURL := strings.TrimSuffix(instance.WebhookURL, "/")
	toDev := running && (url == devURL || strings.HasPrefix(url, devURL+"/") || strings.HasPrefix(url, devURL+"?"))
	if !toDev && !c.Force {
		return "", errors.New("this would create a payment in a receiver that is not the `receiver dev` of this folder: add --force if you mean it")
	}
	if toDev && instance.Demo && store.APIKey.Reveal() != instance.APIKey && c.URL == "" {
		return "", dev.ErrRestart
	}
	if c.ClaimLink && !strings.Contains(url, "/claim-links/") {
		url = strings.TrimSuffix(url, "/") + "/claim-links/" + store.Name
	}
	return url, nil
}

func (c *sendCmd) body() (body []byte, err error) {
	switch {
	case c.File != "":
		body, err = readInput(c.File)
		if err != nil {
			return nil, fmt.Errorf("--file: %w", err)
		}
	case c.ClaimLink:
		body = sample.ClaimLink()
	default:
		body = sample.Payment()
	}
	kind := payload.KindPayment
	if c.ClaimLink || strings.Contains(c.URL, "/claim-links/") {
		kind = payload.KindClaimLink
	}
	body, warnings, err := sample.Edit(body, kind, c.File == "", c.Set)
	if err != nil {
		return nil, fmt.Errorf("--set %w", err)
	}
	for _, warning := range append(warnings, sample.Review(kind, body)...) {
		fmt.Fprintln(os.Stderr, "Warning:", export.Printable(warning))
	}
	return body, nil
}

func deliver(ctx context.Context, webhook sample.Webhook) (sample.Reply, error) {
	reply, err := webhook.Send(ctx)
	if err == nil {
		fmt.Printf("Sent %s to %s\n%d %s\n%s\n", export.Printable(webhook.Stamp.ID), webhook.URL,
			reply.Status, export.Printable(string(reply.Outcome())), export.Printable(strings.TrimSpace(string(reply.Body))))
	}
	return reply, err
}
