package service

import (
	"context"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/notify"
)

// Reading a few small files again is simpler than file notifications, and also
// sees Kubernetes swap the symbolic link of a mounted Secret.
const reloadInterval = time.Second

type reading struct {
	keys    keyring.Keys
	problem string
}

func (r reading) equal(other reading) bool {
	return r.problem == other.problem && r.keys.Equal(other.keys)
}

// loadKeys calls LoadKeys, and also validates NOTIFY_URL, which package config cannot do itself.
func (s *Service) loadKeys() (keyring.Keys, error) {
	keys, err := s.LoadKeys()
	if err != nil {
		return keys, err
	}
	return keys, notify.Check(keys.NotifyURL)
}

func (s *Service) watchKeys(ctx context.Context) {
	previous := reading{keys: s.ring.Keys()}
	handled := previous
	for {
		asked := false
		select {
		case <-ctx.Done():
			return
		case <-s.Reload:
			asked = true
		case <-s.pacer.Hurried():
		case <-time.After(reloadInterval):
		}
		var current reading
		if keys, err := s.loadKeys(); err != nil {
			current.problem = err.Error()
		} else {
			current.keys = keys
		}
		// A change must be seen twice, or half a secret could be taken from a file being written.
		if asked || current.equal(previous) && !current.equal(handled) {
			s.apply(ctx, current)
			handled = current
		}
		previous = current
	}
}

func (s *Service) apply(ctx context.Context, r reading) {
	if r.problem != "" {
		s.metrics.Reloads.WithLabelValues("error").Inc()
		s.Log.Error("reload failed; keeping the old stores and secrets", "error", r.problem)
		return
	}
	s.ring.Replace(r.keys)
	s.announceStores()
	s.forwarder.Configure(r.keys.Destinations)
	if s.postgresAnswers() {
		_ = s.forwarder.Enrol(ctx) // if this fails, each sender tries again by itself
	}
	s.pacer.Busy()
	s.metrics.Reloads.WithLabelValues("ok").Inc()
	s.Log.Info("reloaded stores and secrets", "stores", len(r.keys.Stores), "destinations", len(r.keys.Destinations))
}

// announceStores starts every request series at 0, so that an alert sees the first failure.
func (s *Service) announceStores() {
	for _, outcome := range answer.Outcomes() {
		s.metrics.Requests.WithLabelValues(keyring.UnknownStore, string(outcome))
		for _, store := range s.ring.Keys().Stores {
			s.metrics.Requests.WithLabelValues(store.Name, string(outcome))
		}
	}
}
