package main

import (
	"context"
	"errors"
	"os"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/doctor"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/dev"
)

type doctorCmd struct {
	Ping   bool `name:"api" help:"Also check each store's credentials, by calling AllScale's ping."`
	Notify bool `help:"Also send a test message to NOTIFY_URL."`

	config.Service
}

func (doctorCmd) Help() string {
	return `Give it the same settings as "receiver serve". It changes nothing, and exits 1 if any line says FAIL. It checks the set-up: "receiver status" says whether anything needs a person now.`
}

func (c *doctorCmd) Run(ctx context.Context) (failure error) {
	if err := c.useDev(); err != nil {
		return err
	}
	var rows [][]string
	for _, finding := range doctor.Check(ctx, c.Service, doctor.Also{PingAPI: c.Ping, Notify: c.Notify}) {
		rows = append(rows, []string{string(finding.Level), finding.Setting, finding.Text})
		if finding.Level == doctor.Fail {
			failure = errReported
		}
	}
	return errors.Join(export.Table(os.Stdout, rows), failure)
}

// useDev fills in the settings that are not set from the `receiver dev` that is running in this folder, if any.
func (c *doctorCmd) useDev() (err error) {
	if _, running := dev.Running(); !running {
		return nil
	}
	c.Database = orDevDatabase(c.Database)
	c.Redis = orDevRedis(c.Redis)
	stores, demo, _ := storeChoice{Credentials: c.Credentials}.stores() // doctor.Check reports any error
	if _, err := c.Credentials.Keys(); errors.Is(err, config.ErrNoStores) && len(stores) > 0 {
		c.AllscaleAPIKey = stores[0].APIKey
		c.AllscaleAPISecret = stores[0].Secret
	}
	// `receiver dev` makes up a FORWARD_SECRET if none is set. doctor sends no event, so any secret will do.
	if !c.ForwardSecret.IsSet() && c.ForwardSecretFile == "" {
		c.ForwardSecret = secret.New(keyring.NewSigningSecret())
	}
	c.API, err = orStandIn(demo && c.Ping, c.API)
	return err
}
