package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/httpclient"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

const dialTimeout = 5 * time.Second

// checkDestinations checks each destination's settings and state. It opens a connection to the shop, but sends no
// request. An unreachable shop is only a warning, since its events wait for it.
func (c *checker) checkDestinations(ctx context.Context, destinations []keyring.Destination) {
	for _, d := range destinations {
		setting := "destination " + d.Name
		c.checkConnection(ctx, setting, d)
		if slices.Contains(d.Types, "payment.received") && !slices.Contains(d.Types, "payment.matched") && !slices.Contains(d.Types, "payment.*") {
			c.add(Warn, setting, "its types leave out payment.matched, so it would not hear of a payment that is accepted later: use payment.*")
		}
		if d.Previous.IsSet() {
			c.add(Warn, setting, "two secrets sign: remove FORWARD_SECRET_PREVIOUS, or secret_previous, once the shop has the new one")
		}
	}
	if c.database == nil || !c.database.Status().Current {
		return
	}
	states, _ := c.destinations.AllQuickly(ctx) // checkPostgres has already reported any missing rights
	for _, state := range states {
		setting := "destination " + state.Name
		ours := slices.ContainsFunc(destinations, func(d keyring.Destination) bool { return d.Name == state.Name })
		switch {
		case !ours && !state.Configured:
			c.add(Warn, setting, fmt.Sprintf("it is not in the settings, and %d event(s) wait for it: put it back, or run `receiver forward remove %s`",
				state.Backlog+state.Parked, state.Name))
		case state.Paused || state.Parked > 0:
			c.add(Warn, setting, "it is paused, or has refused events: see `receiver forward status`")
		}
	}
}

func (c *checker) checkConnection(ctx context.Context, setting string, d keyring.Destination) {
	origin := d.Origin()
	probe, err := httpclient.Probe(ctx, d, dialTimeout)
	way := "directly"
	if probe.Proxy != "" {
		way = "through the proxy " + probe.Proxy
	}
	switch {
	case err != nil:
		c.add(Warn, setting, fmt.Sprintf("%s cannot be reached %s from here, so events would wait: %v", origin, way, err))
	case probe.Proxy == "":
		c.add(OK, setting, origin.String()+" takes connections; no event was sent")
	case origin.Scheme == "https":
		c.add(OK, setting, origin.String()+" takes connections "+way+"; no event was sent")
	default:
		c.add(OK, setting, "the proxy "+probe.Proxy+" takes connections; only an event can show that it reaches "+origin.String())
	}
	if err == nil && origin.Scheme == "http" && !probe.Peer.IsPrivate() && !probe.Peer.IsLoopback() {
		c.add(Warn, setting, "events would cross a public network unencrypted: use https")
	}
}
