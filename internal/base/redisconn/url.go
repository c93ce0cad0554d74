package redisconn

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// These parameters tune other clients' sockets and replies, and are ignored.
var otherClientParameters = []string{
	"family", "decode_responses", "encoding", "health_check_interval", "retry_on_timeout", "max_connections",
	"socket_timeout", "socket_connect_timeout", "socket_keepalive",
}

// Notes say what is translated or ignored in the URL.
func Notes(settings config.Redis) []string {
	given, _ := settings.URL() // FromSettings reports what is wrong
	_, notes, _ := translate(given)
	return notes
}

// translate rewrites other clients' spellings, and never asks for less TLS than they do.
func translate(given secret.Text) (_ *url.URL, notes []string, err error) {
	parsed, err := url.Parse(given.Reveal())
	// An @ in the path suggests a password with an unescaped /, whose start was parsed as part of the host.
	if err != nil || parsed.Fragment != "" || parsed.User == nil && strings.Contains(parsed.Path, "@") && parsed.Host != "" {
		return nil, nil, errURL
	}
	parsed.Scheme = strings.Replace(parsed.Scheme, "valkey", "redis", 1)
	query := parsed.Query()
	for _, name := range []string{"ssl", "tls"} {
		if on, err := strconv.ParseBool(query.Get(name)); err == nil {
			query.Del(name)
			if on && parsed.Scheme == "redis" {
				parsed.Scheme = "rediss"
				notes = append(notes, name+" is read as rediss://")
			}
		}
	}
	switch strings.TrimPrefix(strings.ToLower(query.Get("ssl_cert_reqs")), "cert_") {
	case "none":
		query.Set("skip_verify", "true")
		notes = append(notes, "ssl_cert_reqs is read as skip_verify=true, so the certificate is not checked")
		fallthrough
	case "required", "optional":
		query.Del("ssl_cert_reqs")
		if parsed.Scheme != "rediss" {
			return nil, nil, errURL
		}
	}
	if ignored := slices.DeleteFunc(slices.Clone(otherClientParameters), func(name string) bool { return !query.Has(name) }); len(ignored) > 0 {
		maps.DeleteFunc(query, func(name string, _ []string) bool { return slices.Contains(ignored, name) })
		notes = append(notes, "these parameters are for other clients, and are ignored: "+strings.Join(ignored, ", "))
	}
	parsed.RawQuery = query.Encode()
	return parsed, notes, nil
}

type credentials = func() (user, password string)

// currentLogin returns a function that reads REDIS_URL_FILE again for each new connection, so that a rotated password
// needs no restart. The last good login is kept while the file is unreadable, or names another server.
func currentLogin(first *url.URL, readURL func() (secret.Text, error)) credentials {
	var current atomic.Pointer[url.URL]
	current.Store(first)
	return func() (user, password string) {
		if given, err := readURL(); err == nil {
			if fresh, _, err := translate(given); err == nil && fresh.Host == first.Host {
				current.Store(fresh)
			}
		}
		u := current.Load()
		if query := u.Query(); query.Has("master_name") { // the login before the host is for the Sentinels, not the master
			return query.Get("username"), query.Get("password")
		}
		password, _ = u.User.Password()
		return u.User.Username(), password
	}
}
