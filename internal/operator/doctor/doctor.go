// Package doctor checks a deployment without changing it: whatever a check writes is undone. Every finding names the
// setting concerned, and every warning or failure says what to do.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/notify"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// Level is how bad a finding is.
type Level string

// The levels. Only Fail makes `receiver doctor` exit with an error.
const (
	OK   Level = "ok"
	Warn Level = "warn"
	Fail Level = "FAIL"
)

const noticeableDrift = 30 * time.Second

// Finding is one line of the report.
type Finding struct {
	Level   Level
	Setting string
	Text    string
}

type checker struct {
	settings config.Service
	findings []Finding
	// Both are nil if DATABASE_URL is not usable.
	database     *monitor.Monitor
	destinations *feed.Destinations
}

// Also selects the optional checks. They call outside services, so they run only when asked for.
type Also struct{ PingAPI, Notify bool }

// Check runs the checks, and returns a finding for each thing that it looked at.
func Check(ctx context.Context, settings config.Service, also Also) []Finding {
	c := &checker{settings: settings}
	keys, client := c.checkSettings()
	db, err := store.FromSettings(settings.Database, config.DefaultTimeouts)
	if err != nil {
		c.add(Fail, databaseURL, err.Error())
	} else {
		defer db.Close()
		c.database = monitor.New(db)
		c.destinations = feed.NewDestinations(db)
		for _, note := range db.Notes {
			c.add(OK, databaseURL, note)
		}
		c.checkPostgres(ctx)
	}
	c.checkRedis(ctx)
	c.checkDestinations(ctx, keys.Destinations)
	if also.PingAPI && client != nil {
		for _, store := range keys.Stores {
			c.checkCredentials(ctx, client, store)
		}
	}
	c.checkNotifyURL(ctx, keys.NotifyURL, also.Notify)
	c.add(OK, "next", "`receiver status` says whether anything needs a person now")
	return c.findings
}

func (c *checker) checkNotifyURL(ctx context.Context, address secret.Text, send bool) {
	const setting = "NOTIFY_URL"
	switch {
	case notify.Check(address) != nil: // checkSettings has already reported the error
	case !address.IsSet():
		c.expect(!send, setting, "it is not set, so no message tells of a case or an outage", Fail, "it is not set, or the settings cannot be read, so there is nowhere to send a test")
	case !send:
		c.add(OK, setting, "it is set; `receiver doctor --notify` sends a test message")
	default:
		err := notify.Send(ctx, address, notify.Formatter{Name: c.settings.ReceiverName, ConsoleURL: c.settings.ConsoleURL}.Test())
		c.expect(err == nil, setting, "a test message was sent: see that it has come", Fail, fmt.Sprint("a test message was not taken: ", err))
	}
}

func (c *checker) add(level Level, setting, text string) {
	c.findings = append(c.findings, Finding{level, setting, strings.Join(strings.Fields(config.WithLookalikes(text)), " ")})
}

// expect adds an OK finding with the good text if ok is true, and otherwise a finding at level with the bad text.
func (c *checker) expect(ok bool, setting, good string, level Level, bad string) {
	if ok {
		c.add(OK, setting, good)
	} else {
		c.add(level, setting, bad)
	}
}

func (c *checker) checkSettings() (keyring.Keys, *allscale.Client) {
	keys, keysErr := c.settings.Keys()
	client, apiErr := allscale.FromSettings(c.settings.API)
	_, casesErr := casework.IgnoredKinds(c.settings.IgnoreCases)
	misspellings := config.Misspellings()
	if err := errors.Join(c.settings.Check(), keysErr, apiErr, casesErr, notify.Check(keys.NotifyURL)); err != nil {
		for problem := range strings.Lines(err.Error()) {
			c.add(Fail, "settings", problem)
		}
	} else if len(misspellings) == 0 {
		c.add(OK, "settings", fmt.Sprintf("all are valid, with %d store(s)", len(keys.Stores)))
	}
	for _, warning := range misspellings {
		c.add(Warn, "settings", warning)
	}

	for _, store := range keys.Stores {
		key := store.KeySetting()
		secret := store.SecretSetting()
		if !strings.HasPrefix(store.APIKey.Reveal(), "st_") || !strings.HasPrefix(store.Secret.Reveal(), "st_") {
			c.add(Warn, "store "+store.Name, fmt.Sprintf("AllScale's keys and secrets start with st_: copy %s and %s again", key, secret))
		}
		if store.PreviousKey.IsSet() {
			c.add(Warn, "store "+store.Name, "two keys are live: remove ALLSCALE_API_KEY_PREVIOUS, or api_key_previous, once the rotation is over")
		}
		if store.Previous.IsSet() {
			c.add(Warn, "store "+store.Name, "two secrets are live: remove ALLSCALE_API_SECRET_PREVIOUS, or api_secret_previous, "+
				"once the rotation is over and the rescue stream is empty")
		}
	}
	if advice := c.settings.PortAdvice(); advice != "" {
		c.add(Warn, "LISTEN_ADDR", advice)
	}
	for _, proxy := range c.settings.TrustedProxies.Prefixes {
		if proxy.Bits() == 0 {
			c.add(Warn, "TRUSTED_PROXIES", "anyone can choose their own address with X-Forwarded-For: list only your proxies")
		}
	}
	return keys, client
}

func (c *checker) checkCredentials(ctx context.Context, client *allscale.Client, store keyring.Store) {
	key := store.KeySetting()
	secret := store.SecretSetting()
	clock, err := client.Ping(ctx, store)
	c.expect(err == nil, "store "+store.Name, fmt.Sprintf("AllScale accepts %s and %s", key, secret), Fail, fmt.Sprint(err))
	if !clock.IsZero() {
		c.checkClock("AllScale's", clock)
	}
}

func (c *checker) checkClock(whose string, theirs time.Time) {
	drift := time.Since(theirs).Abs().Round(time.Second)
	level := Warn
	if drift > verify.Window {
		level = Fail
	}
	apart := fmt.Sprintf("this clock is %s from %s", drift, whose)
	c.expect(drift < noticeableDrift, "clock", apart, level, apart+", and webhooks are refused beyond 300 s: turn on NTP on both machines")
}
