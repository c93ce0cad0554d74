package attention

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
)

const (
	// A delay or a failure that has lasted less than this is normal, and is not reported.
	reportAfter = time.Minute
	// Polling counts as behind once the check of a checkout is overdue by this much.
	pollingSlack = 2 * time.Minute
	// A check that AllScale refuses is repeated at least hourly, so a refusal older than this no longer applies.
	refusalCountsFor = 2 * time.Hour
	// Anyone can send a bad signature. So a failure is reported only if no valid signature has come for quietPeriods
	// times NOTIFY_AFTER (an hour by default), and only until the failure is signatureCountsFor old.
	quietPeriods       = 12
	signatureCountsFor = 24 * time.Hour
)

// Topic is what a Concern is about.
type Topic string

// The topics.
const (
	Cases       Topic = "cases"
	Postgres    Topic = "postgres"
	Redis       Topic = "redis"
	Rescue      Topic = "rescue"
	Stopped     Topic = "stopped"
	Shop        Topic = "shop"
	Pages       Topic = "pages"
	Settings    Topic = "settings"
	Cursor      Topic = "cursor"
	Credentials Topic = "credentials"
	Signatures  Topic = "signatures"
	Polling     Topic = "polling"
	Task        Topic = "task"
	Messages    Topic = "notify"
	Heartbeat   Topic = "heartbeat"
)

// Concern is one thing that needs a person. Every field but Detail holds only the receiver's own words and names from
// the settings.
type Concern struct {
	Topic Topic `json:"topic"`
	// Name tells apart the concerns of one topic. It is a kind of case, a destination, a store or a task.
	Name string `json:"name,omitempty"`
	// Count, if above 0, is shown before What, as in "2 paid twice". AtLeast means that counting stopped early, so
	// there may be more.
	Count   int64  `json:"count,omitempty"`
	AtLeast bool   `json:"at_least,omitempty"`
	What    string `json:"what"`
	Advice  string `json:"advice"`
	Command string `json:"command,omitempty"`
	// Link is a path of the console.
	Link string `json:"link,omitempty"`
	// Detail may quote a server or a shop, so it is for a screen and not for a message.
	Detail string `json:"detail,omitempty"`
	// Over is the sentence to send when the concern has ended.
	Over string `json:"-"`
}

// Summary is the concern's headline: its Count, if it has one, and then What.
func (c Concern) Summary() string {
	switch {
	case c.AtLeast:
		return fmt.Sprintf("%d+ %s", c.Count, c.What)
	case c.Count > 0:
		return fmt.Sprintf("%d %s", c.Count, c.What)
	default:
		return c.What
	}
}

// Assess returns what needs a person now, the gravest first.
func Assess(f Facts, now time.Time) []Concern {
	seen, running := f.together()
	return slices.Concat(
		f.storage(seen, now), f.stopped(running), f.cases(), f.shops(running, now), unknownCursors(seen, now),
		credentials(seen, now), f.signatures(seen, now), f.polling(seen, running), failingParts(seen, now))
}

// Sees reports whether the facts can say how a topic stands. They cannot while the server that holds the topic's data
// is unavailable.
func (f Facts) Sees(topic Topic) bool {
	switch topic {
	case Postgres:
		return true
	case Rescue:
		return f.Health.Redis == nil
	default:
		return f.Health.Postgres == nil
	}
}

func (f Facts) storage(seen health.Report, now time.Time) (found []Concern) {
	state := f.Health
	if state.Postgres != nil {
		advice := "Start it, or free its disk. Webhooks wait in Redis meanwhile, so do not restart or flush that."
		if !state.CanRescue || state.Backlog.Full {
			advice = "Start it, or free its disk. Webhooks may be lost meanwhile, so reconcile the unpaid orders afterwards."
		}
		found = append(found, Concern{
			Topic: Postgres, What: "Postgres is away", Advice: advice, Command: "receiver doctor", Detail: state.Postgres.Error(),
			Over: "Postgres is back, and payments are stored again.",
		})
	}
	if _, failing := seen.Failing[health.Redis]; failing || state.Redis != nil {
		c := Concern{
			Topic: Redis, What: "Redis is away", Advice: "Start it. Until then, a webhook that comes while Postgres is away is lost.",
			Command: "receiver doctor", Over: "Redis is back.",
		}
		if state.Redis != nil {
			c.Detail = state.Redis.Error()
		}
		found = append(found, c)
	}

	backlog := state.Backlog
	if backlog.Depth > 0 && (state.Postgres != nil || now.Sub(backlog.Oldest) > reportAfter) {
		found = append(found, Concern{
			Topic: Rescue, Name: "waiting", Count: backlog.Depth, What: plural(backlog.Depth, "rescued webhook") + " waiting in Redis",
			Advice:  "Their orders are fulfilled once a receiver can store them in Postgres.",
			Command: "receiver doctor", Over: "The rescued webhooks are stored.",
		})
	}
	if backlog.SetAside > 0 {
		found = append(found, Concern{
			Topic: Rescue, Name: "set_aside", Count: backlog.SetAside, What: plural(backlog.SetAside, "rescued webhook") + " that no secret fits",
			Advice:  "Put the old secret back as ALLSCALE_API_SECRET_PREVIOUS.",
			Command: "receiver doctor", Over: "No rescued webhook is set aside any more.",
		})
	}
	return found
}

func (f Facts) stopped(running int) []Concern {
	if running > 0 || len(f.Replicas) == 0 {
		return nil
	}
	return []Concern{{
		Topic: Stopped, What: "No receiver is running", Advice: "Start one, and then reconcile the unpaid orders.",
		Detail: "the last was heard from at " + f.Replicas[0].HeardAt.UTC().Format(time.DateTime) + " UTC",
	}}
}

func (f Facts) cases() (found []Concern) {
	for _, kind := range casework.Kinds {
		if count := f.OpenCases[kind.Name]; count > 0 {
			found = append(found, Concern{
				Topic: Cases, Name: string(kind.Name), Count: count, What: kind.Counted, Advice: kind.Advice,
				Command: "receiver cases --kind " + string(kind.Name), Link: "/cases?kind=" + string(kind.Name),
			})
		}
	}
	return found
}

func credentials(seen health.Report, now time.Time) (found []Concern) {
	for _, name := range slices.Sorted(maps.Keys(seen.RefusedAt)) {
		if at := seen.RefusedAt[name]; at.After(seen.AcceptedAt[name]) && now.Sub(at) < refusalCountsFor+seen.IdleInterval {
			found = append(found, Concern{
				Topic: Credentials, Name: name, What: "AllScale refuses the credentials of store " + name,
				Advice:  "Lost webhooks and failed checkouts go unnoticed. Check the key, the secret and the store's IP allowlist.",
				Command: "receiver doctor --api", Link: "/checkouts", Over: "AllScale no longer refuses store " + name + ".",
			})
		}
	}
	return found
}

func (f Facts) signatures(seen health.Report, now time.Time) []Concern {
	failing := seen.SignatureFailedAt.After(seen.SignatureVerifiedAt) && now.Sub(seen.SignatureFailedAt) < signatureCountsFor
	if !failing || now.Sub(seen.SignatureVerifiedAt) < quietPeriods*f.NotifyAfter || !f.Sees(Signatures) {
		return nil
	}
	return []Concern{{
		Topic: Signatures, What: "Webhooks fail their signature check, and none passes",
		Advice: "If they are AllScale's, the secret or the path is wrong and payments are being refused. They may also be a stranger's. " +
			"The console's Refusals page and the log say why each failed.",
		Link: "/refusals",
	}}
}

func (f Facts) polling(seen health.Report, running int) []Concern {
	if f.PollingLag <= pollingSlack+seen.IdleInterval || running == 0 {
		return nil
	}
	return []Concern{{
		Topic: Polling, What: fmt.Sprintf("Checks of checkouts are %d minutes behind", int(f.PollingLag.Minutes())),
		Advice:  "A lost webhook is found that much later. See that AllScale answers, or raise ALLSCALE_API_RATE.",
		Command: "receiver doctor --api", Link: "/checkouts", Over: "Checks of checkouts have caught up.",
	}}
}

func failingParts(seen health.Report, now time.Time) (found []Concern) {
	for _, part := range slices.Sorted(maps.Keys(seen.Failing)) {
		switch failure := seen.Failing[part]; {
		case part == health.Redis:
		case part == health.Messages:
			found = append(found, Concern{
				Topic: Messages, What: "Messages to NOTIFY_URL fail", Advice: "Nobody is being told. Correct the setting, or the service behind it.",
				Command: "receiver doctor --notify", Detail: failure.Why,
			})
		case part == health.Heartbeat:
			found = append(found, Concern{
				Topic: Heartbeat, What: "Calls to HEARTBEAT_URL fail", Advice: "Correct the setting, or the service behind it.",
				Detail: failure.Why, Over: "Calls to HEARTBEAT_URL get through again.",
			})
		case now.Sub(failure.Since) > reportAfter:
			found = append(found, Concern{
				Topic: Task, Name: string(part), What: fmt.Sprintf("The receiver cannot %s", part), Advice: "Its log says why.",
				Command: "receiver doctor", Over: fmt.Sprintf("The receiver can %s again.", part),
			})
		}
	}
	return found
}

func plural(count int64, noun string) string {
	if count == 1 {
		return noun
	}
	return noun + "s"
}
