package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const maxReceiverName = 64

// Telling says how a person is notified. NotifyURL and HeartbeatURL are reloaded while running.
type Telling struct {
	NotifyURL        secret.Text   `placeholder:"URL" help:"Where to tell a person: an http(s) URL that takes {\"text\": …}, as Slack's and Mattermost's do, or a Shoutrrr URL for email, Telegram and more."`
	NotifyURLFile    string        `placeholder:"FILE" help:"A file that holds it."`
	NotifyAfter      time.Duration `default:"5m" help:"How long an outage lasts before it is told."`
	HeartbeatURL     secret.Text   `placeholder:"URL" help:"Gets a GET each minute while the receiver works, for a service that tells you when those stop."`
	HeartbeatURLFile string        `placeholder:"FILE" help:"A file that holds it."`
	ReceiverName     string        `placeholder:"NAME" help:"Begins each message, to tell staging from production."`
	ConsoleURL       string        `placeholder:"URL" help:"The console's address as a person reaches it, for links in messages."`
}

// urls reads both URLs, and checks all but a NOTIFY_URL that is not http(s), which only Shoutrrr can check.
func (t Telling) urls() (notify, heartbeat secret.Text, err error) {
	notify, notifyErr := valueOrFile("NOTIFY_URL", t.NotifyURL, t.NotifyURLFile)
	heartbeat, heartbeatErr := valueOrFile("HEARTBEAT_URL", t.HeartbeatURL, t.HeartbeatURLFile)
	if IsHTTP(notify) && !isWebAddress(notify.Reveal()) {
		notifyErr = errors.New("NOTIFY_URL must be a URL such as https://chat.example/hooks/abc, " + encodingAdvice)
	}
	if heartbeat.IsSet() && !isWebAddress(heartbeat.Reveal()) {
		heartbeatErr = errors.New("HEARTBEAT_URL must be a URL such as https://monitor.example/ping/abc, " + encodingAdvice)
	}
	return notify, heartbeat, errors.Join(notifyErr, heartbeatErr)
}

// IsHTTP reports whether address has the scheme http or https. It checks nothing else.
func IsHTTP(address secret.Text) bool {
	scheme, _, _ := strings.Cut(address.Reveal(), ":")
	return strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https")
}

// Check finds the bad values that a setting's type lets through.
func (t Telling) Check() error {
	var problems []error
	if t.NotifyAfter < time.Second {
		problems = append(problems, errors.New("NOTIFY_AFTER must be at least 1s"))
	}
	if strings.ContainsRune(t.ReceiverName, utf8.RuneError) { // the flag parser turns an invalid byte into RuneError
		problems = append(problems, errors.New("RECEIVER_NAME is not valid UTF-8: save its file as UTF-8"))
	}
	if utf8.RuneCountInString(t.ReceiverName) > maxReceiverName || strings.ContainsFunc(t.ReceiverName, breaksLine) {
		problems = append(problems, fmt.Errorf("RECEIVER_NAME must be one line of at most %d characters", maxReceiverName))
	}
	if parsed, _ := url.Parse(t.ConsoleURL); t.ConsoleURL != "" && (!isWebAddress(t.ConsoleURL) || parsed.User != nil || parsed.RawQuery != "") {
		problems = append(problems, errors.New("CONSOLE_URL must be an address such as https://console.example, with no password and no query, since it is put in messages"))
	}
	return errors.Join(problems...)
}

func breaksLine(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) }
