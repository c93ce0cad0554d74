// Package config reads settings from flags, then the environment, then .env.
//
// A file gives the same result however an editor saved it, a secret is never
// changed silently, and every error names its setting and quotes no secret.
package config

import (
	"errors"
	"log/slog"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// These defaults are applied after parsing, so that `receiver dev` can tell an unset setting from one set to its
// default.
const (
	DefaultListenAddr = ":8080"
	DefaultAdminAddr  = "127.0.0.1:8081"
	DefaultBaseURL    = "https://openapi.allscale.io"
)

// NoRedis is the REDIS_URL that runs without nonces and without the rescue stream.
const NoRedis = "none"

// Service is every setting of a running receiver.
type Service struct {
	Database    `group:"Postgres"`
	Redis       `group:"Redis"`
	Credentials `group:"Stores and secrets"`
	Shop        `group:"The shop"`
	Telling     `group:"Telling a person"`
	Listeners   `group:"Listeners"`
	Limits      `group:"Limits"`
	API         `group:"AllScale's API"`
	Operation   `group:"Operation"`
}

// Database says where Postgres is.
type Database struct {
	DatabaseURL     secret.Text `placeholder:"URL" help:"Such as postgres://user:password@host:5432/database?sslmode=verify-full."`
	DatabaseURLFile string      `placeholder:"FILE" help:"A file that holds it."`
}

// Redis says where Redis is.
type Redis struct {
	RedisURL      secret.Text `placeholder:"URL" help:"Such as redis://:password@host:6379/0, or rediss:// for TLS. 'none' turns off nonces and the rescue stream."`
	RedisURLFile  string      `placeholder:"FILE" help:"A file that holds it."`
	RedisCAFile   string      `placeholder:"FILE" help:"PEM authorities for rediss://, in place of the system's."`
	RedisRequired bool        `help:"Answer 503 when a nonce cannot be claimed, instead of going on."`
}

// Credentials are the settings that are reloaded while running.
type Credentials struct {
	AllscaleAPIKey                secret.Text `placeholder:"KEY" help:"The API key of the store named default."`
	AllscaleAPIKeyFile            string      `placeholder:"FILE" help:"A file that holds it."`
	AllscaleAPIKeyPrevious        secret.Text `placeholder:"KEY" help:"A second key that picks that store during a rotation."`
	AllscaleAPIKeyPreviousFile    string      `placeholder:"FILE" help:"A file that holds it."`
	AllscaleAPISecret             secret.Text `placeholder:"SECRET" help:"That store's API secret."`
	AllscaleAPISecretFile         string      `placeholder:"FILE" help:"A file that holds it."`
	AllscaleAPISecretPrevious     secret.Text `placeholder:"SECRET" help:"A second secret that verifies during a rotation."`
	AllscaleAPISecretPreviousFile string      `placeholder:"FILE" help:"A file that holds it."`
	StoresFile                    string      `placeholder:"FILE" help:"YAML that lists further stores."`
	AllscaleSignedResponses       bool        `help:"Demand signed replies from the API. STORES_FILE can say otherwise for a store."`
	AdminToken                    secret.Text `placeholder:"SECRET" help:"The console's password. Without one it is served only on loopback."`
	AdminTokenFile                string      `placeholder:"FILE" help:"A file that holds it."`
	OperatorToken                 secret.Text `placeholder:"SECRET" help:"A second password, with which the console can also accept and close cases."`
	OperatorTokenFile             string      `placeholder:"FILE" help:"A file that holds it."`
}

// Shop says how events reach the shop. All but ForwardConcurrency and ForwardTimeout are reloaded while running.
type Shop struct {
	APIToken                  secret.Text   `name:"api-token" placeholder:"SECRET" help:"Turns on the shop's API, for whoever sends this as a bearer token. At least 24 characters."`
	APITokenFile              string        `name:"api-token-file" placeholder:"FILE" help:"A file that holds it."`
	ForwardURL                secret.Text   `placeholder:"URL" help:"Where to send each event, as a Standard Webhook."`
	ForwardURLFile            string        `placeholder:"FILE" help:"A file that holds it."`
	ForwardSecret             secret.Text   `placeholder:"SECRET" help:"The whsec_ secret that signs them."`
	ForwardSecretFile         string        `placeholder:"FILE" help:"A file that holds it."`
	ForwardSecretPrevious     secret.Text   `placeholder:"SECRET" help:"A second secret that also signs during a rotation."`
	ForwardSecretPreviousFile string        `placeholder:"FILE" help:"A file that holds it."`
	ForwardExpectStatus       int           `placeholder:"STATUS" help:"The only status that counts as delivered, such as 204. By default any 2xx does."`
	ForwardCAFile             string        `name:"forward-ca-file" placeholder:"FILE" help:"The shop's private authority, in PEM."`
	ForwardCertFile           string        `placeholder:"FILE" help:"A client certificate to show to the shop, in PEM."`
	ForwardKeyFile            string        `placeholder:"FILE" help:"Its private key."`
	DestinationsFile          string        `placeholder:"FILE" help:"YAML that lists further destinations."`
	ForwardConcurrency        int           `default:"8" help:"The most requests in flight to each destination."`
	ForwardTimeout            time.Duration `default:"15s" help:"How long a destination may take to answer."`
}

// Listeners say where the receiver is reached.
type Listeners struct {
	ListenAddr  Address `placeholder:"HOST:PORT" help:"The public address, for webhooks. Default :8080. Where a platform sets PORT, use :$$PORT."`
	AdminAddr   Address `placeholder:"HOST:PORT" help:"The private address, for metrics and the console. Default 127.0.0.1:8081."`
	WebhookPath string  `default:"/webhooks/allscale" help:"The path served."`
	PublicPath  string  `placeholder:"PATH" help:"The path that AllScale was given, where a proxy rewrites it."`
}

// Limits bound who may send, and how much.
type Limits struct {
	AllowedCIDRs     Networks `name:"allowed-cidrs" placeholder:"CIDR,..." help:"Who may send webhooks. Empty allows all."`
	TrustedProxies   Networks `placeholder:"CIDR,..." help:"Whose X-Forwarded-For counts. Empty trusts none."`
	MaxBodyBytes     Size     `default:"1MiB" help:"The largest body."`
	MaxInflightBytes Size     `default:"16MiB" help:"The most memory for bodies over 16 KiB, all together."`
	RateLimit        Rate     `default:"off" help:"Verified requests a store may send to one replica, such as 50, 50/s or 600/m."`
	RescueMaxEntries int64    `default:"100000" help:"The cap of the rescue stream."`
}

// API says how to call AllScale.
type API struct {
	AllscaleBaseURL     secret.Text `placeholder:"URL" help:"Default https://openapi.allscale.io."`
	AllscaleBaseURLFile string      `placeholder:"FILE" help:"A file that holds it."`
	AllscaleAPIRate     Rate        `default:"5/s" help:"The most calls that one process makes."`
}

// Operation is how the process itself behaves.
type Operation struct {
	AutoMigrate        bool          `default:"true" negatable:"" help:"Apply migrations at the start. On by default."`
	DrainTime          time.Duration `default:"5s" help:"How long requests are still served after SIGTERM, while /readyz fails."`
	ReconcileGrace     time.Duration `default:"1m" help:"How long a confirmed intent waits for its webhook before it is recovered, and a payment for its registration before it is a case."`
	IgnoreCases        string        `placeholder:"KIND,..." help:"Kinds of case that are not opened, such as unregistered,overpaid."`
	WatchPayments      bool          `help:"Ask AllScale's API about each new payment, for its fee and net amount."`
	RetainPersonalData Age           `default:"off" help:"Erase the payer from payments that are older than this, such as 90d."`
	IdleInterval       time.Duration `placeholder:"DURATION" help:"With nothing to do, contact Postgres and Redis only this often, such as 10m. For metered or sleeping services."`
	LogLevel           slog.Level    `default:"info" help:"debug, info, warn or error."`
	LogFormat          string        `placeholder:"FORMAT" help:"json (the default) or text."`
	Pprof              bool          `help:"Serve Go's profiler at /debug/pprof/ on the admin port, guarded like the console."`
}

// URL returns DATABASE_URL, or reads it from DATABASE_URL_FILE. It is unset if neither is given.
func (d Database) URL() (secret.Text, error) {
	return valueOrFile("DATABASE_URL", d.DatabaseURL, d.DatabaseURLFile)
}

// URL returns REDIS_URL, or reads it from REDIS_URL_FILE. It is unset if neither is given.
func (r Redis) URL() (secret.Text, error) {
	return valueOrFile("REDIS_URL", r.RedisURL, r.RedisURLFile)
}

// BaseURL returns ALLSCALE_BASE_URL, or reads it from ALLSCALE_BASE_URL_FILE. It is empty if neither is given.
func (a API) BaseURL() (string, error) {
	url, err := valueOrFile("ALLSCALE_BASE_URL", a.AllscaleBaseURL, a.AllscaleBaseURLFile)
	return url.Reveal(), err
}

// Check finds the bad values that a setting's type lets through.
func (s Service) Check() error {
	var problems []error
	need := func(ok bool, problem string) {
		if !ok {
			problems = append(problems, errors.New(problem))
		}
	}
	need(s.MaxInflightBytes >= s.MaxBodyBytes, "MAX_INFLIGHT_BYTES must be at least MAX_BODY_BYTES")
	need(s.RescueMaxEntries > 0, "RESCUE_MAX_ENTRIES must be at least 1")
	need(s.ForwardConcurrency >= 1 && s.ForwardConcurrency <= 256, "FORWARD_CONCURRENCY must be from 1 to 256")
	need(s.ForwardTimeout > 0, "FORWARD_TIMEOUT must be above 0")
	need(s.DrainTime >= 0, "DRAIN_TIME must not be negative")
	need(s.IdleInterval == 0 || s.IdleInterval >= time.Second, "IDLE_INTERVAL must be at least 1s")
	need(s.ReconcileGrace >= 0, "RECONCILE_GRACE must not be negative")
	need(s.LogFormat == "" || s.LogFormat == "json" || s.LogFormat == "text", "LOG_FORMAT must be json or text")
	return errors.Join(append(problems, s.Listeners.Check(), s.Telling.Check())...)
}

// Check finds bad addresses and paths.
func (l Listeners) Check() error {
	problems := []error{l.ListenAddr.check("LISTEN_ADDR"), l.AdminAddr.check("ADMIN_ADDR")}
	trimmed := path.Clean(l.WebhookPath)
	decoded, err := url.PathUnescape(l.WebhookPath)
	if err != nil {
		decoded = l.WebhookPath
	}
	if !strings.HasPrefix(l.WebhookPath, "/") || trimmed == "/healthz" || trimmed == "/readyz" || strings.ContainsAny(decoded, "?#{}*") {
		problems = append(problems, errors.New("WEBHOOK_PATH must start with /, hold none of ? # { } *, and not be a health route"))
	}
	if l.PublicPath != "" && (!strings.HasPrefix(l.PublicPath, "/") || strings.ContainsAny(l.PublicPath, "#\n")) {
		problems = append(problems, errors.New("PUBLIC_PATH must be a path that starts with /, not a whole URL"))
	}
	return errors.Join(problems...)
}
