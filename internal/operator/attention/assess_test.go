package attention

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

func TestWhenAPersonIsNeeded(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	ago := func(span time.Duration) time.Time { return now.Add(-span) }
	running := func(reports ...health.Report) (replicas []backoffice.Replica) {
		for _, r := range reports {
			replicas = append(replicas, backoffice.Replica{Running: true, Report: r})
		}
		return replicas
	}
	stopped := func(r health.Report) []backoffice.Replica {
		return append(running(health.Report{}), backoffice.Replica{Report: r})
	}
	failing := func(part health.Part, span time.Duration) health.Report {
		return health.Report{Failing: map[health.Part]health.Failure{part: {Since: ago(span)}}}
	}
	shop := func(d feed.Destination) Facts {
		d.Held = true
		return Facts{Destinations: []feed.Destination{d}}
	}
	refused := health.Report{RefusedAt: map[string]time.Time{"eu": ago(time.Minute)}}
	forged := health.Report{SignatureFailedAt: ago(time.Second)}
	away := errors.New("away")

	for name, row := range map[string]struct {
		Facts
		want string
	}{
		"nothing":                             {Facts{}, ""},
		"cases":                               {Facts{OpenCases: map[store.CaseKind]int64{"overpaid": 1, "paid_twice": 2}}, "cases cases"},
		"both servers":                        {Facts{Health: health.State{Postgres: away, Redis: away}}, "postgres redis"},
		"Redis, as only a replica finds it":   {Facts{Replicas: running(failing(health.Redis, 0))}, "redis"},
		"a webhook being drained":             {Facts{Health: health.State{Backlog: health.Backlog{Depth: 1, Oldest: ago(time.Second)}}}, ""},
		"a webhook that is not drained":       {Facts{Health: health.State{Backlog: health.Backlog{Depth: 1, Oldest: ago(time.Hour)}}}, "rescue"},
		"a webhook that is set aside":         {Facts{Health: health.State{Backlog: health.Backlog{SetAside: 1}}}, "rescue"},
		"every receiver has stopped":          {Facts{Replicas: []backoffice.Replica{{}}, PollingLag: time.Hour}, "stopped"},
		"an event on its way":                 {shop(feed.Destination{Backlog: 1, OldestAt: new(ago(time.Second))}), ""},
		"an event that is late":               {shop(feed.Destination{Backlog: 1, OldestAt: new(ago(time.Hour))}), "shop"},
		"an event that is refused":            {shop(feed.Destination{Parked: 1}), "shop"},
		"a pause with nothing waiting":        {shop(feed.Destination{Paused: true}), ""},
		"refused credentials, and a restart":  {Facts{Replicas: stopped(refused)}, "credentials"},
		"credentials that are taken again":    {Facts{Replicas: running(refused, health.Report{AcceptedAt: map[string]time.Time{"eu": now}})}, ""},
		"only bad signatures":                 {Facts{Replicas: running(forged)}, "signatures"},
		"good ones, at another replica":       {Facts{Replicas: running(forged, health.Report{SignatureVerifiedAt: ago(59 * time.Minute)})}, ""},
		"no good one for an hour":             {Facts{Replicas: running(forged, health.Report{SignatureVerifiedAt: ago(time.Hour)})}, "signatures"},
		"a bad one yesterday":                 {Facts{Replicas: running(health.Report{SignatureFailedAt: ago(25 * time.Hour)})}, ""},
		"polling that is behind":              {Facts{Replicas: running(health.Report{}), PollingLag: 3 * time.Minute}, "polling"},
		"polling that waits out an idle time": {Facts{Replicas: running(health.Report{IdleInterval: time.Hour}), PollingLag: time.Hour}, ""},
		"a task that failed just now":         {Facts{Replicas: running(failing("roll up totals", time.Second))}, ""},
		"a task that keeps failing":           {Facts{Replicas: running(failing("roll up totals", time.Hour))}, "task"},
		"messages that fail":                  {Facts{Replicas: running(failing(health.Messages, 0))}, "notify"},
		"messages that failed before a stop":  {Facts{Replicas: stopped(failing(health.Messages, 0))}, ""},
	} {
		row.NotifyAfter = 5 * time.Minute
		var topics []string
		for _, c := range Assess(row.Facts, now) {
			require.NotEmpty(t, c.Advice, name)
			topics = append(topics, string(c.Topic))
		}
		require.Equal(t, row.want, strings.Join(topics, " "), name)
	}
}
