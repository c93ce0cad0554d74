package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

const dialTimeout = 5 * time.Second

// checkDestinations only opens a connection, and sends no request. A shop that
// is away is a warning, since its events wait for it.
func (e *exam) checkDestinations(ctx context.Context, destinations []keyring.Destination) {
	for _, d := range destinations {
		setting := "destination " + d.Name
		origin := d.Origin()
		remote, err := connect(ctx, origin)
		e.expect(err == nil, setting, origin.String()+" takes connections; no event was sent",
			Warn, fmt.Sprintf("%s cannot be reached directly from here, so events would wait: %v", origin, err))
		if err == nil && origin.Scheme == "http" && !remote.IsPrivate() && !remote.IsLoopback() {
			e.add(Warn, setting, "events would cross a public network unencrypted: use https")
		}
		if slices.Contains(d.Types, "payment.received") && !slices.Contains(d.Types, "payment.matched") && !slices.Contains(d.Types, "payment.*") {
			e.add(Warn, setting, "its types leave out payment.matched, so it would not hear of a payment that is accepted later: use payment.*")
		}
		if d.Previous.IsSet() {
			e.add(Warn, setting, "two secrets sign: remove FORWARD_SECRET_PREVIOUS, or secret_previous, once the shop has the new one")
		}
		if e.database == nil || !e.database.Status().Current {
			continue
		}
		states, _ := e.destinations.All(ctx, d.Name) // a lack of rights has been reported
		for _, state := range states {
			if state.Paused || state.Parked > 0 {
				e.add(Warn, setting, "it is paused, or has refused events: see `receiver forward status`")
			}
		}
	}
}

func connect(ctx context.Context, origin *url.URL) (remote net.IP, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if origin.Scheme == "https" {
		dial = new(tls.Dialer).DialContext
	}
	conn, err := dial(ctx, "tcp", net.JoinHostPort(origin.Hostname(), cmp.Or(origin.Port(), origin.Scheme)))
	if err != nil {
		return nil, err
	}
	return conn.RemoteAddr().(*net.TCPAddr).IP, conn.Close()
}
