// Package httpclient holds what outgoing HTTP calls share. The forwarder and doctor reach a
// destination through the same Transport, with its proxy and its certificates.
package httpclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

// Transport returns the transport for reaching d, with d's certificates and the environment's proxy. It assumes that
// package config has checked d.
func Transport(d keyring.Destination, timeout time.Duration) *http.Transport {
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if authority := d.Certificates.Authority; authority != "" {
		settings.RootCAs = x509.NewCertPool()
		settings.RootCAs.AppendCertsFromPEM([]byte(authority))
	}
	// If d has no client certificate, ours is empty, which tells crypto/tls to send none.
	ours, _ := tls.X509KeyPair([]byte(d.Certificates.Client), []byte(d.Certificates.Key.Reveal()))
	settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &ours, nil }
	return &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: timeout}).DialContext,
		TLSClientConfig:        settings,
		TLSHandshakeTimeout:    timeout,
		IdleConnTimeout:        time.Minute,
		DisableCompression:     true,
		MaxResponseHeaderBytes: 64 << 10,
	}
}

// ProbeResult says how a connection was made.
type ProbeResult struct {
	// Proxy is the proxy's host and port, or empty if there is no proxy.
	Proxy string
	// Peer is the address that answered: the proxy's, or else the shop's.
	Peer netip.Addr
}

// Probe opens a connection as the sender would, and sends no request on it.
func Probe(ctx context.Context, d keyring.Destination, timeout time.Duration) (probe ProbeResult, err error) {
	transport := Transport(d, timeout)
	origin := d.Origin()
	if origin.Port() == "" {
		origin.Host = net.JoinHostPort(origin.Hostname(), map[string]string{"http": "80", "https": "443"}[origin.Scheme])
	}
	proxy, err := transport.Proxy(&http.Request{URL: origin})
	if err != nil {
		return probe, err
	}
	if proxy != nil {
		probe.Proxy = proxy.Host
	}
	transport.Proxy = http.ProxyURL(proxy) // NewClientConn would look the proxy up without the port, which NO_PROXY may name

	var asked atomic.Bool
	show := transport.TLSClientConfig.GetClientCertificate
	transport.TLSClientConfig.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		asked.Store(true)
		return show(request)
	}
	dial := transport.DialContext
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err == nil {
			probe.Peer = conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
		}
		return conn, err
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := transport.NewClientConn(ctx, origin.Scheme, origin.Host)
	if err == nil {
		defer conn.Close()
	}
	if err == nil && asked.Load() {
		// In TLS 1.3 the handshake ends before the server has judged our certificate, so a refusal comes later.
		time.Sleep(timeout / 10)
		err = conn.Err()
	}
	if err != nil && asked.Load() {
		err = fmt.Errorf("it wants a client certificate that it trusts: %w", err)
	}
	return probe, err
}
