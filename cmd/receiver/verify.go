package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/diagnose"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

type verifyCmd struct {
	File    string     `arg:"" default:"-" help:"The captured message: first line, headers, an empty line, body. Default: standard input."`
	Request string     `placeholder:"FILE" help:"For allscale-response: the captured request that it answers."`
	At      when.Clock `placeholder:"TIME" help:"Judge the timestamp as of then: Unix seconds or an RFC 3339 time. Default: now."`
	Path    string     `placeholder:"PATH" help:"The path that the sender was given, if a proxy rewrote it before the capture."`

	signing
}

func (verifyCmd) Help() string {
	return `It prints the text that was signed, and then "valid" or why not. It exits 1 unless the message is valid. Nonces are not checked.

Examples:

    receiver verify webhook.http --at 1716501000
    receiver verify --scheme allscale-response --request request.http response.http`
}

func (c *verifyCmd) Run() error {
	message, err := c.message()
	if err != nil {
		return err
	}
	if stores, _, err := c.stores(); err == nil && c.Store == "" {
		named, _ := keyring.New(keyring.Keys{Stores: stores}).ByAPIKey(cmp.Or(message.Request, &message).Header.Get(verify.HeaderAPIKey))
		c.Store = named.Name
	}
	store, err := c.credentials()
	if err != nil {
		return err
	}

	text, err := diagnose.VerifyCapture(c.Scheme.Scheme, message, store, c.At.OrNow())
	if text != "" {
		fmt.Println("The signed text:")
		fmt.Println()
		for line := range strings.SplitSeq(text, "\n") {
			fmt.Println(export.Printable(line))
		}
		fmt.Println()
	}
	if err == nil {
		fmt.Println("valid")
		return nil
	}
	fmt.Println("invalid:", err)
	if errors.Is(err, verify.ErrTimestamp) && text != "" {
		fmt.Println("The signature itself is right. For an old capture, set the clock with --at.")
	}
	if errors.Is(err, verify.ErrSignature) && c.Scheme.Name == verify.AllScaleWebhook.Name {
		fmt.Println("Diagnosis:", diagnose.ExplainCapture(message, store))
	}
	return errReported
}

func (c *verifyCmd) message() (verify.Message, error) {
	message, err := readCapture(c.File)
	isResponse := c.Scheme.Name == verify.AllScaleResponse.Name
	switch {
	case err != nil:
		return message, err
	case isResponse != (message.Status != 0):
		return message, errors.New("a response goes with --scheme allscale-response, and a request with any other")
	case !isResponse:
		message.Path = cmp.Or(c.Path, message.Path)
		return message, nil
	case c.Request == "":
		return message, errors.New("a response is bound to its request: give --request")
	}
	request, err := readCapture(c.Request)
	request.Path = cmp.Or(c.Path, request.Path)
	message.Request = &request
	return message, err
}

func readCapture(path string) (verify.Message, error) {
	data, err := readInput(path)
	if err != nil {
		return verify.Message{}, err
	}
	message, err := diagnose.ParseCapture(data)
	if err != nil {
		return message, fmt.Errorf("%s is not a captured HTTP message: %w", path, err)
	}
	return message, nil
}
