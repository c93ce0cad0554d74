package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
)

type healthcheckCmd struct {
	Live       bool           `help:"Ask /healthz (the process runs) instead of /readyz (it can keep a webhook)."`
	ListenAddr config.Address `group:"Listeners" placeholder:"HOST:PORT" help:"The receiver's public address. Default: the dev instance in this folder, or else :8080."`
}

func (healthcheckCmd) Help() string {
	return "For Docker's HEALTHCHECK, since the image has no shell and no curl."
}

func (c *healthcheckCmd) Run(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	path := "/readyz"
	if c.Live {
		path = "/healthz"
	}
	instance, _ := dev.Running()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, config.LocalURL(cmp.Or(string(c.ListenAddr), instance.ListenAddr, config.DefaultListenAddr), path), nil)
	if err != nil {
		return fmt.Errorf("LISTEN_ADDR: %w", err)
	}
	response, err := new(http.Transport).RoundTrip(request) // never through HTTP_PROXY
	if err != nil {
		return fmt.Errorf("nothing answers at LISTEN_ADDR: %w", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", path, response.Status)
	}
	fmt.Println("ok")
	return nil
}
