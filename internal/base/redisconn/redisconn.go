// Package redisconn opens Redis, Sentinel or Cluster from one URL, with
// time-outs that keep a frozen server from holding up a request.
package redisconn

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const (
	// Each SET is sent once. A retry after a lost reply would meet its own
	// nonce, and take an honest resend for a replay.
	noRetries = -1
	// RESP3 adds only push messages, which cost system calls to look for.
	resp2 = 2
	// Hosting providers close idle connections, and with no retries a dead connection would make a rescue fail.
	maxIdle = 30 * time.Second
)

// errURL replaces the library's parse errors, which quote the URL, password and all.
var errURL = errors.New("REDIS_URL is not usable: write it as redis://:password@host:6379/0, or rediss:// for TLS, " +
	"percent-encode any @ / : # ? % in the password, and check its parameters")

// The library's own log is turned off: it is global and unstructured, and has a line for each failed dial.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// FromSettings checks the settings and returns a client, without connecting. The client is nil with REDIS_URL=none;
// leaving REDIS_URL unset is an error.
func FromSettings(settings config.Redis, timeouts config.Timeouts) (client redis.UniversalClient, err error) {
	url, err := settings.URL()
	switch {
	case err != nil:
	case !url.IsSet():
		err = errors.New("REDIS_URL is not set; to run without nonces and the rescue stream, set REDIS_URL=none")
	case url.Reveal() != config.NoRedis:
		client, err = open(url, settings, timeouts.Redis)
	case settings.RedisRequired:
		err = errors.New("REDIS_REQUIRED is true, but there is no Redis")
	}
	return client, err
}

// open builds the client without connecting, since Redis may come up later. A master_name parameter selects Sentinel,
// and cluster=true or a further addr selects Cluster.
func open(redisURL secret.Text, settings config.Redis, timeout time.Duration) (redis.UniversalClient, error) {
	silenceLibrary()
	parsed, _, err := translate(redisURL)
	if err != nil {
		return nil, err
	}
	roots, err := readRoots(settings.RedisCAFile)
	if err != nil {
		return nil, err
	}
	query := parsed.Query()
	cluster := query.Get("cluster") == "true" || query.Has("addr")
	query.Del("cluster")
	parsed.RawQuery = query.Encode()

	login := currentLogin(parsed, settings.URL)
	switch {
	case query.Has("master_name"):
		return openSentinel(parsed.String(), roots, login, timeout)
	case cluster:
		return openCluster(parsed.String(), roots, login, timeout)
	default:
		return openSingle(parsed.String(), roots, login, timeout)
	}
}

func openSingle(url string, roots *x509.CertPool, login credentials, timeout time.Duration) (redis.UniversalClient, error) {
	o, err := redis.ParseURL(url)
	if err != nil {
		return nil, errURL
	}
	o.Protocol = resp2
	o.MaxRetries = noRetries
	o.DialerRetries = 1
	o.DialTimeout = timeout
	o.ContextTimeoutEnabled = true
	o.CredentialsProvider = login
	o.ConnMaxIdleTime = cmp.Or(o.ConnMaxIdleTime, maxIdle)
	trust(o.TLSConfig, roots)
	return redis.NewClient(o), nil
}

func openSentinel(url string, roots *x509.CertPool, login credentials, timeout time.Duration) (redis.UniversalClient, error) {
	o, err := redis.ParseFailoverURL(url)
	if err != nil {
		return nil, errURL
	}
	o.Protocol = resp2
	o.MaxRetries = noRetries
	o.DialerRetries = 1
	o.DialTimeout = timeout
	o.ContextTimeoutEnabled = true
	o.CredentialsProvider = login
	o.ConnMaxIdleTime = cmp.Or(o.ConnMaxIdleTime, maxIdle)
	trustEachNode(o.TLSConfig, roots)
	return redis.NewFailoverClient(o), nil
}

func openCluster(url string, roots *x509.CertPool, login credentials, timeout time.Duration) (redis.UniversalClient, error) {
	o, err := redis.ParseClusterURL(url)
	if err != nil {
		return nil, errURL
	}
	o.Protocol = resp2
	o.MaxRetries = noRetries
	o.DialerRetries = 1
	o.DialTimeout = timeout
	o.ContextTimeoutEnabled = true
	o.CredentialsProvider = login
	o.ConnMaxIdleTime = cmp.Or(o.ConnMaxIdleTime, maxIdle)
	trust(o.TLSConfig, roots)
	return redis.NewClusterClient(o), nil
}

func trust(config *tls.Config, roots *x509.CertPool) {
	if config != nil {
		config.RootCAs = roots
	}
}

// trustEachNode checks a certificate against the host that was dialled: the
// URL names a Sentinel, and the master is another machine.
func trustEachNode(config *tls.Config, roots *x509.CertPool) {
	if config != nil {
		config.RootCAs = roots
		config.ServerName = ""
	}
}

// readRoots returns nil, meaning the system's authorities, if no file is named.
func readRoots(caFile string) (*x509.CertPool, error) {
	var roots *x509.CertPool
	if caFile != "" {
		pem, err := os.ReadFile(caFile)
		if err != nil {
			return nil, fmt.Errorf("REDIS_CA_FILE: %w", err)
		}
		roots = x509.NewCertPool()
		if !roots.AppendCertsFromPEM(pem) {
			return nil, errors.New("REDIS_CA_FILE holds no PEM certificate")
		}
	}
	return roots, nil
}
