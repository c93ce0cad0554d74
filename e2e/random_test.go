//go:build slow

package e2e

// Random histories: traffic and faults from a seed, judged by package history.

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/allscaletest"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

var (
	firstSeed     = flag.Uint64("seed", 3, "the first seed of TestRandomHistories")
	seeds         = flag.Uint64("seeds", 4, "how many it runs")
	operations    = flag.Int("operations", 1000, "about how many requests and commands each has")
	histories     = flag.String("histories", "../histories", "where to save one that fails")
	keepHistories = flag.Bool("keep-histories", false, "save those that pass too")
	onlyFailovers = flag.Bool("only-failovers", false, "let every fault be a failover")
)

func TestRandomHistories(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			var report string
			t.Cleanup(func() { t.Log(report) }) // after the replicas' logs

			o := beginRun(t, seed)
			o.runScript()
			h, violations := o.end()
			report = fmt.Sprintf("%d operations, %d payments, %d events, %d cases, %d refunds, %d messages, %d faults",
				len(h.Steps), len(h.Final.Rows), len(h.Final.Events), len(h.Final.Cases), len(h.Final.Refunds), len(h.Messages), len(h.Faults))
			if len(violations) > 0 || t.Failed() || *keepHistories {
				path, err := filepath.Abs(fmt.Sprintf("%s/seed-%d.json", *histories, seed))
				require.NoError(t, err)
				require.NoError(t, h.Save(path))
				report += fmt.Sprintf("\n%s\nTo judge it again: make judge HISTORY=%s", history.Report(h, violations), path)
			}
			if len(violations) > 0 {
				t.Fail()
			}
		})
	}
}

// randomRun is one history in the making.
type randomRun struct {
	*replicated
	redisServer testenv.Server
	redisLink   *testenv.Proxy
	// sql goes by the address, as a shop does, and so follows a failover.
	sql      *pgxpool.Pool
	allScale *allscaletest.Server
	replicas [2]replica
	// logs are those of every replica so far.
	logs []*output
	// release is the commit that the second replica runs, or empty for today's build.
	release string

	random  dice // for the test's own goroutine
	moves   []move
	began   time.Time
	mood    atomic.Int32
	cursors map[history.Observer]*atomic.Int64

	person person
	// background ends the readers and the person.
	background context.Context
	running    sync.WaitGroup

	mu        sync.Mutex
	history   history.History
	sent      map[string]sample.Webhook // each payment's last
	orders    map[string]*shopOrder
	checkouts map[string]*shopCheckout // by id, once they have one
}

// replica stands behind a load balancer, which soon stops using one that does not answer.
type replica struct {
	atomic.Pointer[receiver]
	shunnedUntil atomic.Int64
}

// releaseOf gives every third seed a released replica, and takes those that can forward events in turn.
func releaseOf(seed uint64) string {
	return map[uint64]string{3: lastRelease, 0: beforeCases}[seed%6]
}

// ruleOf gives two seeds in five a shop that has kept the rule of earlier releases.
func ruleOf(seed uint64) history.Rule {
	if seed%5 == 0 || seed%5 == 2 {
		return history.Trusting
	}
	return history.Declining
}

func beginRun(t *testing.T, seed uint64) *randomRun {
	t.Helper()
	o := &randomRun{
		random: newDice(seed, 0), release: releaseOf(seed), began: time.Now(), allScale: allscaletest.New(t, apiKey, apiSecret),
		history: history.History{Seed: seed, Rule: ruleOf(seed)},
		sent:    map[string]sample.Webhook{}, orders: map[string]*shopOrder{}, checkouts: map[string]*shopCheckout{},
	}
	o.writeScript(*operations)
	// So that a crash loses whatever the receiver does not ask to have on disk.
	primary, pg := testenv.OwnPostgres(t, "synchronous_commit=off", "wal_writer_delay=2s")
	address := testenv.NewProxy(t, pg.Addr)
	var redis testenv.Redis
	o.redisServer, redis = testenv.OwnRedis(t)
	o.redisLink = testenv.NewProxy(t, o.redisServer.Addr())
	url := localdb.PostgresURL(address.Listen, pg.Name)
	shop := newShop(t)
	shop.answers(o.answerAsTheShop)
	chat := httptest.NewServer(http.HandlerFunc(o.takeMessage))
	t.Cleanup(chat.Close)
	d := deployOn(t, pg, redis, append(shop.settings(), withToken, "NOTIFY_URL="+chat.URL, "DATABASE_URL="+url, "REDIS_URL=redis://"+o.redisLink.Listen,
		"ALLSCALE_BASE_URL="+o.allScale.URL, "ALLSCALE_API_RATE=500/s", "RECONCILE_GRACE=1s", "FORWARD_TIMEOUT=1s")...)
	o.replicated = &replicated{deployment: d, address: address, primary: primary}

	var err error
	o.sql, err = pgxpool.New(context.Background(), url+"&pool_max_conns=8&synchronous_commit=on&plan_cache_mode=force_generic_plan&jit=off")
	require.NoError(t, err)
	t.Cleanup(o.sql.Close)
	for i := range o.replicas {
		o.startReplica(i)
	}
	// Only a store that has registered a price has cases for payments without one.
	o.allScale.SetIntent("first", expired, `"amount_coins":"1","coin_symbol":"USDT"`)
	o.replicas[0].Load().call(200, `PUT /v1/checkouts/default/first {"price":{"amount":1,"currency":"USD"}}`)
	pg.Run(t, `CHECKPOINT`)

	var stop func()
	o.background, stop = context.WithCancel(context.Background())
	t.Cleanup(func() { stop(); o.running.Wait() })
	o.startReaders()
	o.repeat(200*time.Millisecond, o.lookAtCases)
	o.repeat(time.Second, o.allowNextMessage)
	return o
}

// repeat does something in the background, with a pause after each time.
func (o *randomRun) repeat(pause time.Duration, do func()) {
	o.running.Go(func() {
		for o.background.Err() == nil {
			do()
			time.Sleep(pause)
		}
	})
}

func (o *randomRun) startReplica(i int) {
	d := o.deployment
	if o.release != "" && i == 1 {
		d = d.asRelease(o.release)
	}
	started := d.spawn()
	o.replicas[i].Store(started)
	o.note(func(*history.History) { o.logs = append(o.logs, &started.stderr) })
}

func (o *randomRun) now() time.Duration { return time.Since(o.began) }

func (o *randomRun) note(change func(*history.History)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change(&o.history)
}
