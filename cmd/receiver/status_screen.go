package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/metrics"
	"github.com/allscalereceiver/allscale-receiver/internal/base/redisconn"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/rescue"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
	"github.com/allscalereceiver/allscale-receiver/internal/store/monitor"
)

// statusScreen is what `receiver status` shows.
type statusScreen struct {
	Well     bool                `json:"ok"`
	Concerns []attention.Concern `json:"concerns"`
	// Fine has a sentence for each thing that is well, and Unseen for each thing that the command could not check.
	Fine   []string `json:"fine"`
	Unseen []string `json:"unseen"`
}

// readStatus gathers the status, and changes nothing. It returns an error if it could not check. An unreachable
// Postgres is reported as a concern, and not as an error.
func readStatus(ctx context.Context, db *store.DB, redis config.Redis, notifyAfter time.Duration) (statusScreen, error) {
	database := monitor.New(db)
	var state health.State
	_, err := database.Prepare(ctx, false)
	if err == nil {
		err = database.Look(ctx)
	}
	switch {
	case store.Unreachable(err):
		state.Postgres = err
	case err != nil:
		return statusScreen{}, fmt.Errorf("DATABASE_URL: %w", err)
	default:
		state.Postgres = database.Status().ReadOnly()
	}

	hasRedis := redis.RedisURL.IsSet() || redis.RedisURLFile != ""
	if hasRedis {
		if err := lookAtRedis(ctx, redis, database, &state); err != nil {
			return statusScreen{}, err
		}
	}

	ctx, cancel := context.WithTimeout(ctx, 3*config.DefaultTimeouts.Statement)
	defer cancel()
	collector := attention.Collector{Queries: backoffice.New(db), Destinations: feed.NewDestinations(db), NotifyAfter: notifyAfter}
	facts, err := collector.Collect(ctx, state)
	if err != nil {
		return statusScreen{}, fmt.Errorf("DATABASE_URL: %w", err)
	}
	screen := describeStatus(facts, hasRedis, time.Now())
	if state.Postgres != nil {
		return screen, nil
	}
	lately, err := collector.Queries.CorrectionsSince(ctx, time.Now().AddDate(0, 0, -7))
	if lately != (backoffice.Corrections{}) {
		screen.Fine = append(screen.Fine, fmt.Sprintf("In the last 7 days the shop declined %d payment(s), and %d refund(s) were recorded.", lately.Declines, lately.Refunds))
	}
	return screen, err
}

func lookAtRedis(ctx context.Context, settings config.Redis, database *monitor.Monitor, state *health.State) error {
	settings.RedisRequired = false
	client, err := redisconn.FromSettings(settings, config.DefaultTimeouts)
	if err != nil || client == nil {
		state.NoRedis = true
		return err
	}
	defer client.Close()
	stream := rescue.New(client, config.DefaultTimeouts, nil, math.MaxInt64, metrics.New(""))
	var ownership rescue.Ownership
	state.Redis = stream.Ping(ctx)
	if state.Redis == nil {
		ownership, state.Redis = rescue.NewDatabases(client, config.DefaultTimeouts.Redis, database).Look(ctx)
	}
	if state.Redis == nil {
		state.Backlog, state.Redis = stream.Measure(ctx, ownership)
	}
	state.CanRescue = state.Redis == nil
	return nil
}

func describeStatus(f attention.Facts, hasRedis bool, now time.Time) statusScreen {
	s := statusScreen{Concerns: append([]attention.Concern{}, attention.Assess(f, now)...), Fine: []string{}, Unseen: []string{}}
	s.Well = len(s.Concerns) == 0
	troubled := func(topic attention.Topic) bool {
		return slices.ContainsFunc(s.Concerns, func(c attention.Concern) bool { return c.Topic == topic })
	}
	fine := func(applies bool, topic attention.Topic, sentence string) {
		if applies && f.Sees(topic) && !troubled(topic) {
			s.Fine = append(s.Fine, sentence)
		}
	}
	unseen := func(applies bool, sentence string) {
		if applies {
			s.Unseen = append(s.Unseen, sentence)
		}
	}
	usesRedis := hasRedis && !f.Health.NoRedis
	fine(len(f.Replicas) > 0, attention.Stopped, "A receiver is running.")
	fine(true, attention.Postgres, "Postgres answers.")
	fine(usesRedis, attention.Redis, "Redis answers.")
	fine(usesRedis, attention.Rescue, "No rescued webhook is stuck.")
	fine(true, attention.Cases, "No case is open.")
	fine(len(f.Destinations) > 0 && !troubled(attention.Pages) && !troubled(attention.Cursor), attention.Shop, "The shop is getting its events.")

	postgresAnswers := f.Health.Postgres == nil
	unseen(!postgresAnswers, "Cases, the shop, and what the receivers have seen: they are in Postgres.")
	unseen(postgresAnswers && len(f.Replicas) == 0, "Whether a receiver is running: none has reported to this database.")
	unseen(!hasRedis, "Redis, and the webhooks that wait in it: REDIS_URL is not set here.")
	unseen(postgresAnswers && len(f.Destinations) == 0, "How far the shop has come: nothing is forwarded, and one that pulls keeps its own place.")
	unseen(true, "Whether AllScale can reach the webhook URL.")
	return s
}

// write prints the status. A concern takes two lines, or three with a detail, so that many concerns still fit a screen.
func (s statusScreen) write(out io.Writer) error {
	var text strings.Builder
	if s.Well {
		text.WriteString("All is well.\n")
	} else {
		text.WriteString("A person is needed.\n\n")
	}
	for _, c := range s.Concerns {
		line := fmt.Sprintf("!  %-40s  %s", export.Printable(c.Summary()), c.Command)
		fmt.Fprintln(&text, strings.TrimSpace(line))
		if c.Detail != "" {
			fmt.Fprintf(&text, "   (%s)\n", export.Printable(strings.Join(strings.Fields(c.Detail), " ")))
		}
		fmt.Fprintf(&text, "   %s\n", c.Advice)
	}
	if len(s.Fine) > 0 {
		fmt.Fprintf(&text, "\n%s\n", strings.Join(s.Fine, " "))
	}
	fmt.Fprintf(&text, "\nNot seen from here:\n   %s\n", strings.Join(s.Unseen, "\n   "))
	_, err := io.WriteString(out, text.String())
	return err
}
