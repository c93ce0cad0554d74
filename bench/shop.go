package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

const (
	shopCommand   = "serve-shop"
	forwardSecret = "whsec_YmVuY2hiZW5jaGJlbmNoYmVuY2hiZW5jaA==" //nolint:gosec // Made up.
	// Delays are kept for so many events, which is more than a run at a low rate has.
	timedEvents = 10_000
)

// tally is what the shop has accepted.
type tally struct {
	Events, Matched, Repeats int
	// Checksum is the sum of the CRCs of the distinct ids.
	Checksum uint64
	Last     time.Time
	// Delays run from each event's timestamp, which is when its webhook arrived.
	Delays []time.Duration
}

// serveShop is an ordinary net/http handler that verifies with the Standard Webhooks library, and deduplicates.
func serveShop(ctx context.Context, addr string) error {
	verifier, err := standardwebhooks.NewWebhook(forwardSecret)
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var t tally
	seen := map[[36]byte]bool{}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /", func(w http.ResponseWriter, _ *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		_ = json.NewEncoder(w).Encode(t)
	})
	routes.HandleFunc("POST /", func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil || verifier.Verify(body, r.Header) != nil {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		var id [36]byte
		copy(id[:], r.Header.Get("Webhook-Id"))
		mu.Lock()
		defer mu.Unlock()
		t.Last = time.Now()
		if seen[id] {
			t.Repeats++
		} else {
			seen[id] = true
			t.Events++
			if bytes.Contains(body, []byte(`"match":"matched"`)) {
				t.Matched++
			}
			t.Checksum += uint64(crc32.ChecksumIEEE(id[:]))
		}
		var event struct{ Timestamp time.Time }
		if t.Events <= timedEvents && json.Unmarshal(body, &event) == nil {
			t.Delays = append(t.Delays, t.Last.Sub(event.Timestamp))
		} else {
			t.Delays = nil
		}
		w.WriteHeader(http.StatusNoContent)
	})
	return serve(ctx, addr, routes)
}

// shop is a process of its own, so that its CPU time can be told apart. The zero value is none.
type shop struct{ *localdb.Server }

func (l *lab) startShop(ctx context.Context) (shop, error) {
	port, err := localdb.FreePort(ctx, 0)
	self, selfErr := os.Executable()
	dir, dirErr := os.MkdirTemp(l.dir, "shop")
	if err := errors.Join(err, selfErr, dirErr); err != nil {
		return shop{}, err
	}
	s := shop{&localdb.Server{Program: self, Dir: dir, Port: port, Ready: "listening", Quit: syscall.SIGTERM}}
	s.Args = []string{shopCommand, s.Addr()}
	return s, s.Start(ctx)
}

func (s shop) flags() []string {
	if s.Server == nil {
		return nil
	}
	return []string{"--forward-url", "http://" + s.Addr() + "/events", "--forward-secret", forwardSecret}
}

// await fails if nothing comes for a while.
func (s shop) await(ctx context.Context, events int, progress func(tally)) (t tally, err error) {
	for start := time.Now(); t.Events < events; time.Sleep(100 * time.Millisecond) {
		reply, err := fetch(ctx, "http://"+s.Addr())
		if err = errors.Join(err, json.Unmarshal(reply, &t)); err != nil {
			return t, err
		} else if min(time.Since(start), time.Since(t.Last)) > 30*time.Second {
			return t, fmt.Errorf("the shop got only %d of %d events", t.Events, events)
		} else if progress != nil {
			progress(t)
		}
	}
	slices.Sort(t.Delays)
	return t, nil
}

func (l *lab) checkDelivered(ctx context.Context, database string, after int, got tally) error {
	ids, err := l.sql(ctx, database, fmt.Sprint(`SELECT id FROM allscale.events WHERE seq > `, after))
	var checksum uint64
	for _, id := range ids {
		checksum += uint64(crc32.ChecksumIEEE([]byte(id)))
	}
	if err == nil && (got.Events != len(ids) || got.Checksum != checksum || got.Repeats > 0) {
		return fmt.Errorf("%d events were stored, and the shop got %d, with %d repeats or with other ids", len(ids), got.Events, got.Repeats)
	}
	return err
}
