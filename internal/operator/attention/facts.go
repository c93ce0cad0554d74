// Package attention is the one definition of when a person is needed. The console's
// overview, `receiver status` and the messages all show what Assess says.
package attention

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// Facts are the input of Assess.
type Facts struct {
	// Health is the state of Postgres and Redis, as seen by the process that collects the facts.
	Health health.State
	// NotifyAfter is NOTIFY_AFTER.
	NotifyAfter time.Duration

	// These are read from Postgres, and are empty while it is away.
	OpenCases    map[store.CaseKind]int64
	Destinations []feed.Destination
	PollingLag   time.Duration
	Replicas     []backoffice.Replica
}

// Collector gathers Facts. It only reads.
type Collector struct {
	Queries      *backoffice.Queries
	Destinations interface {
		AllQuickly(context.Context) ([]feed.Destination, error)
	}
	NotifyAfter time.Duration
	// Reporter is set only in a running replica, whose report in memory may be newer than the copy in Postgres.
	Reporter *health.Reporter
}

// Collect gathers the facts. It does not query Postgres if state says that Postgres is unavailable.
func (c Collector) Collect(ctx context.Context, state health.State) (f Facts, err error) {
	f = Facts{Health: state, NotifyAfter: c.NotifyAfter}
	if state.Postgres == nil {
		var casesErr, destinationsErr, lagErr error
		f.OpenCases, casesErr = c.Queries.OpenCases(ctx)
		f.Destinations, destinationsErr = c.Destinations.AllQuickly(ctx)
		f.PollingLag, lagErr = c.Queries.PollingLag(ctx)
		f.Replicas, err = c.Queries.Replicas(ctx)
		err = errors.Join(casesErr, destinationsErr, lagErr, err)
	}
	if c.Reporter != nil {
		f.Replicas = append(f.Replicas, backoffice.Replica{Running: true, Report: c.Reporter.Report()})
	}
	return f, err
}

// together merges the replicas' reports, and counts the replicas that are running. A failing part counts only while its
// replica runs. The times of refusals and successes count even after their replica has stopped, since a restart does
// not correct a wrong secret.
func (f Facts) together() (all health.Report, running int) {
	all.Failing = map[health.Part]health.Failure{}
	for _, replica := range f.Replicas {
		r := replica.Report
		all.SignatureFailedAt = later(all.SignatureFailedAt, r.SignatureFailedAt)
		all.SignatureVerifiedAt = later(all.SignatureVerifiedAt, r.SignatureVerifiedAt)
		all.RefusedAt = laterOfEach(all.RefusedAt, r.RefusedAt)
		all.AcceptedAt = laterOfEach(all.AcceptedAt, r.AcceptedAt)
		all.UnknownCursorAt = laterOfEach(all.UnknownCursorAt, r.UnknownCursorAt)
		all.GoodCursorAt = laterOfEach(all.GoodCursorAt, r.GoodCursorAt)
		if replica.Running {
			running++
			all.IdleInterval = max(all.IdleInterval, r.IdleInterval)
			maps.Copy(all.Failing, r.Failing)
		}
	}
	return all, running
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func laterOfEach(a, b map[string]time.Time) map[string]time.Time {
	both := map[string]time.Time{}
	maps.Copy(both, a)
	for name, at := range b {
		both[name] = later(both[name], at)
	}
	return both
}
